//! From what a filter needs to the stretches of the `terms` index that hold all its matches.

use ctxstore_schema::Value;
use ctxstore_schema::filter::index::{Bounds, Field, IndexPredicate};

use super::terms::{self, PLACE_FIELDS, POINT_KEY, Term, WORDY};

/// Each lookup costs a probe, so only this many are considered.
const MAX_LOOKUPS: usize = 8;
const MAX_TERM_RANGES: usize = 2048;
const MAX_MERGED_VALUES: usize = 16;
const MAX_CELLS_PER_AREA: u64 = 16;

/// The terms of one key whose values lie between two bounds, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TermRange {
    pub key: i64,
    pub low: i64,
    pub high: i64,
}

impl From<Term> for TermRange {
    fn from((key, value): Term) -> Self {
        Self { key, low: value, high: value }
    }
}

/// Ranges that together hold a term of every match.
pub(super) type Lookup = Vec<TermRange>;

/// Whether the lookup is a few single values, under each of which the terms lie in order of time.
pub(super) fn is_in_time_order(lookup: &[TermRange]) -> bool {
    lookup.len() <= MAX_MERGED_VALUES && lookup.iter().all(|range| range.low == range.high)
}

/// The lookups that each find every match; none if the index cannot help.
pub(super) fn lookups(predicate: &IndexPredicate) -> Vec<Lookup> {
    let mut found = match predicate {
        IndexPredicate::All(parts) => all(parts),
        IndexPredicate::Any(parts) => any(parts),
        IndexPredicate::Equal(field, value) => {
            let ranges =
                |names: Vec<String>| names.iter().map(|name| terms::of_value(name, value).into()).collect();
            names(field).map(ranges).into_iter().collect()
        }
        IndexPredicate::AtLeast(..) | IndexPredicate::AtMost(..) => all(std::slice::from_ref(predicate)),
        IndexPredicate::Word(word) => {
            vec![vec![TermRange { key: terms::word_key(word), low: i64::MIN, high: i64::MAX }, WORDY.into()]]
        }
        IndexPredicate::Area(bounds) => vec![cover(bounds)],
        IndexPredicate::Present(_) | IndexPredicate::Contains(..) => Vec::new(),
    };
    found.retain(|lookup: &Lookup| lookup.len() <= MAX_TERM_RANGES);
    found.truncate(MAX_LOOKUPS);
    found
}

/// The names under which a field's value may be indexed, if it always is.
fn names(field: &Field) -> Option<Vec<String>> {
    match field {
        Field::Attribute(name) => Some(vec![name.clone()]),
        Field::Place(name) => Some(vec![(*name).to_owned()]),
        Field::Location(name) if PLACE_FIELDS.contains(name) => {
            Some(vec![(*name).to_owned(), format!("location.{name}")])
        }
        Field::Location(_) | Field::Property(_) => None,
    }
}

/// The parts of a conjunction, with nested conjunctions opened.
pub(super) fn conjuncts(parts: &[IndexPredicate]) -> Vec<&IndexPredicate> {
    parts
        .iter()
        .flat_map(|part| if let IndexPredicate::All(inner) = part { conjuncts(inner) } else { vec![part] })
        .collect()
}

/// Any part's lookup will do. Bounds on one field make one range.
fn all(parts: &[IndexPredicate]) -> Vec<Lookup> {
    let mut found = Vec::new();
    let mut ranges: Vec<(&Field, bool, Lookup)> = Vec::new();
    for part in conjuncts(parts) {
        let (IndexPredicate::AtLeast(field, bound) | IndexPredicate::AtMost(field, bound)) = part else {
            found.extend(lookups(part));
            continue;
        };
        // Text is indexed by its hash, which has no order.
        let (Some(names), None) = (names(field), bound.as_text()) else { continue };
        let is_time = matches!(bound, Value::Time(_));
        let permit =
            ranges.iter().position(|range| (range.0, range.1) == (field, is_time)).unwrap_or_else(|| {
                let open = |name: &String| TermRange {
                    key: terms::of_value(name, bound).0,
                    low: i64::MIN,
                    high: i64::MAX,
                };
                ranges.push((field, is_time, names.iter().map(open).collect()));
                ranges.len() - 1
            });
        let (_, value) = terms::of_value("", bound);
        for range in &mut ranges[permit].2 {
            match part {
                IndexPredicate::AtLeast(..) => range.low = range.low.max(value),
                _ => range.high = range.high.min(value),
            }
        }
    }
    found.extend(ranges.into_iter().map(|(_, _, lookup)| lookup));
    found
}

/// Every part must add one of its lookups.
fn any(parts: &[IndexPredicate]) -> Vec<Lookup> {
    let mut unions = vec![Lookup::new()];
    for part in parts {
        match lookups(part).as_slice() {
            [only] => unions.iter_mut().for_each(|union| union.extend(only)),
            choices => {
                let pairs = unions.iter().flat_map(|union| choices.iter().map(move |choice| [union, choice]));
                unions =
                    pairs.take(MAX_LOOKUPS).map(|[union, choice]| [&union[..], choice].concat()).collect();
            }
        }
    }
    unions.into_iter().map(merged).collect()
}

/// Joins ranges that touch or overlap.
fn merged(mut ranges: Lookup) -> Lookup {
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let joins = next.key == kept.key && next.low <= kept.high.saturating_add(1);
        if joins {
            kept.high = kept.high.max(next.high);
        }
        joins
    });
    ranges
}

/// The smallest squares of the grid of which a few cover the box.
fn cover(bounds: &Bounds) -> Lookup {
    let south = terms::row(bounds.south);
    let north = terms::row(bounds.north);
    let west = terms::column(bounds.west);
    let east = terms::column(bounds.east);
    let lines = |low: u32, high: u32, scale: u32| u64::from((high >> scale) - (low >> scale) + 1);
    let mut scale = 0;
    while lines(south, north, scale) * lines(west, east, scale) > MAX_CELLS_PER_AREA {
        scale += 1;
    }
    let square = |row: u32, column: u32| {
        let low = terms::interleave(row << scale, column << scale);
        TermRange { key: POINT_KEY, low, high: low + (1 << (2 * scale)) - 1 }
    };
    let in_row = |row| (west >> scale..=east >> scale).map(move |column| square(row, column));
    merged((south >> scale..=north >> scale).flat_map(in_row).collect())
}
