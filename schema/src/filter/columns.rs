//! Evaluates a filter on many items at once, for the server's segments. Not part of the stable interface.
//!
//! The answers are those of [`Filter::matches`]. Comparisons of numbers, times and ids with constants run as
//! loops over a column; every other condition goes to the one evaluator, with only the fields that it names.

use std::borrow::Cow;
use std::cmp::Ordering::{self, Equal, Greater, Less};

use super::evaluate::{Subject, settle};
use super::tree::{Comparison, Expr, Field, Property};
use super::{Filter, Region, coerce};
use crate::{Item, Time, Value};

/// What each item has for one field.
pub enum Values<'a> {
    /// Numbers, and NaN for NULL.
    Numbers(Vec<f64>),
    /// Times, in microseconds.
    Times(Cow<'a, [i64]>),
    /// Values of any type.
    Listed {
        /// The values, which items may share.
        entries: Vec<Option<Value>>,
        /// The place of each item's value in `entries`.
        rows: Cow<'a, [u32]>,
    },
}

impl Values<'_> {
    fn get(&self, index: usize) -> Option<Cow<'_, Value>> {
        match self {
            Self::Numbers(numbers) => (!numbers[index].is_nan()).then(|| Cow::Owned(numbers[index].into())),
            Self::Times(times) => Some(Cow::Owned(Time::from_micros(times[index]).into())),
            Self::Listed { entries, rows } => entries[rows[index] as usize].as_ref().map(Cow::Borrowed),
        }
    }

    fn count_nulls(&self, count: usize) -> usize {
        (0..count).filter(|&index| self.get(index).is_none()).count()
    }
}

/// Items that are kept in columns. Every column has a value, or NULL, for each.
pub trait Columns {
    /// Why a column could not be read.
    type Error;

    /// How many items there are.
    fn count(&self) -> usize;
    /// An attribute.
    fn attribute(&self, name: &str) -> Result<Values<'_>, Self::Error>;
    /// A field of the location.
    fn located(&self, name: &str) -> Result<Values<'_>, Self::Error>;
    /// A property.
    fn property(&self, property: Property) -> Result<Values<'_>, Self::Error>;
    /// The order of each id to this text, byte by byte.
    fn compare_ids(&self, text: &str) -> Result<Vec<Ordering>, Self::Error>;
    /// A whole item, which only `text()` needs.
    fn item(&self, index: usize) -> Result<Item, Self::Error>;
}

type Truths = Vec<Option<bool>>;

/// Whether the filter matches each item.
pub fn matches<C: Columns>(filter: &Filter, columns: &C) -> Result<Vec<bool>, C::Error> {
    let all = vec![true; columns.count()];
    let truths = Evaluation { columns, decoded: Vec::new() }.truths(&filter.0.tree, &all)?;
    Ok(truths.into_iter().map(|truth| truth == Some(true)).collect())
}

struct Evaluation<'a, C> {
    columns: &'a C,
    decoded: Vec<(Field, Values<'a>)>,
}

impl<'a, C: Columns> Evaluation<'a, C> {
    /// The truth for each item that is `wanted`, and anything for the others.
    fn truths(&mut self, expr: &Expr, wanted: &[bool]) -> Result<Truths, C::Error> {
        match expr {
            Expr::Not(inner) => {
                Ok(self.truths(inner, wanted)?.into_iter().map(|truth| Some(!truth?)).collect())
            }
            Expr::And(parts) => self.joined(false, parts, wanted),
            Expr::Or(parts) => self.joined(true, parts, wanted),
            Expr::Inside(regions) => self.inside(regions),
            _ => match self.compared(expr)? {
                Some(truths) => Ok(truths),
                None => self.evaluated(expr, wanted),
            },
        }
    }

    fn joined(&mut self, decisive: bool, parts: &[Expr], wanted: &[bool]) -> Result<Truths, C::Error> {
        let mut answers = vec![Some(!decisive); wanted.len()];
        let mut open = wanted.to_vec();
        for part in parts {
            if !open.contains(&true) {
                break;
            }
            join(decisive, &mut answers, self.truths(part, &open)?);
            open.iter_mut().zip(&answers).for_each(|(open, answer)| *open &= *answer != Some(decisive));
        }
        Ok(answers)
    }

    fn inside(&self, regions: &[Region]) -> Result<Truths, C::Error> {
        let lats = self.columns.located("lat")?;
        let lons = self.columns.located("lon")?;
        let truth = |index| {
            let lat = lats.get(index)?.as_number()?;
            let lon = lons.get(index)?.as_number()?;
            Some(regions.iter().any(|region| region.contains(lat, lon)))
        };
        Ok((0..self.columns.count()).map(truth).collect())
    }

    /// The truths, if this compares a column of numbers, times or ids with constants.
    fn compared(&mut self, expr: &Expr) -> Result<Option<Truths>, C::Error> {
        let Some(test) = Test::of(expr) else { return Ok(None) };
        if *test.field == Field::Property(Property::Id) {
            return self.compared_ids(&test);
        }
        let place = self.decode(test.field)?;
        Ok(match &self.decoded[place].1 {
            Values::Numbers(numbers) => Some(test.on(numbers, coerce::number, |number| !number.is_nan())),
            Values::Times(times) => {
                Some(test.on(times, |bound| coerce::time(bound).map(Time::micros), |_| true))
            }
            Values::Listed { .. } => None,
        })
    }

    fn compared_ids(&self, test: &Test<'_>) -> Result<Option<Truths>, C::Error> {
        // For a longer list it is cheaper to spell each id once.
        const MAX_BOUNDS: usize = 8;
        let mut answers = vec![Some(!test.decisive); self.columns.count()];
        for (how, bound) in &test.bounds {
            let Some(text) = bound.as_text().filter(|_| test.bounds.len() <= MAX_BOUNDS) else {
                return Ok(None);
            };
            let orders = self.columns.compare_ids(text)?;
            join(test.decisive, &mut answers, orders.into_iter().map(|order| how.holds(Some(order))));
        }
        Ok(Some(answers))
    }

    fn evaluated(&mut self, expr: &Expr, wanted: &[bool]) -> Result<Truths, C::Error> {
        let Some(fields) = fields_of(expr) else {
            let truth = |index| Ok(Subject::Item(&self.columns.item(index)?).truth(expr));
            return (0..wanted.len())
                .map(|index| if wanted[index] { truth(index) } else { Ok(None) })
                .collect();
        };
        let places = fields.iter().map(|field| self.decode(field)).collect::<Result<Vec<_>, _>>()?;
        let columns: Vec<_> = places.into_iter().map(|place| &self.decoded[place].1).collect();
        let mut values = Vec::new();
        let mut truth = |index| {
            values.clear();
            values.extend(columns.iter().map(|column| column.get(index)));
            Subject::Fields(&fields, &values).truth(expr)
        };
        if let [Values::Listed { entries, rows }] = columns[..] {
            let mut known = vec![None; entries.len()];
            let shared =
                |(index, &entry): (usize, &u32)| *known[entry as usize].get_or_insert_with(|| truth(index));
            return Ok(rows.iter().enumerate().map(shared).collect());
        }
        Ok((0..wanted.len()).map(|index| if wanted[index] { truth(index) } else { None }).collect())
    }

    /// The field's place in `decoded`.
    fn decode(&mut self, field: &Field) -> Result<usize, C::Error> {
        if let Some(place) = self.decoded.iter().position(|(known, _)| known == field) {
            return Ok(place);
        }
        let columns = self.columns;
        let either = |first, second| coalesce(first, second, columns.count());
        let values = match field {
            Field::Attribute(name) => columns.attribute(name)?,
            Field::Location(name) => {
                either(columns.located(name)?, columns.attribute(&format!("location.{name}"))?)
            }
            Field::Place(name) => either(columns.attribute(name)?, columns.located(name)?),
            Field::Property(property) => columns.property(*property)?,
        };
        self.decoded.push((field.clone(), values));
        Ok(self.decoded.len() - 1)
    }
}

fn coalesce<'a>(first: Values<'a>, second: Values<'a>, count: usize) -> Values<'a> {
    if second.count_nulls(count) == count {
        return first;
    }
    if first.count_nulls(count) == count {
        return second;
    }
    let value = |index| first.get(index).or_else(|| second.get(index)).map(Cow::into_owned);
    Values::Listed { entries: (0..count).map(value).collect(), rows: (0..count as u32).collect() }
}

fn join(decisive: bool, answers: &mut Truths, truths: impl IntoIterator<Item = Option<bool>>) {
    for (answer, truth) in answers.iter_mut().zip(truths) {
        *answer = settle(decisive, [*answer, truth].into_iter());
    }
}

/// The fields that an expression names, unless it needs more of an item than fields.
fn fields_of(expr: &Expr) -> Option<Vec<Field>> {
    let mut fields = Vec::new();
    let mut needs_item = false;
    expr.visit(&mut |part| match part {
        Expr::Field(field) if !fields.contains(field) => fields.push(field.clone()),
        Expr::Inside(_) | Expr::Words(_) => needs_item = true,
        _ => {}
    });
    (!needs_item).then_some(fields)
}

/// Comparisons of one field with constants, joined by AND (`decisive` is false) or OR.
struct Test<'a> {
    field: &'a Field,
    bounds: Vec<(Comparison, Value)>,
    decisive: bool,
}

impl<'a> Test<'a> {
    fn of(expr: &'a Expr) -> Option<Self> {
        let (subject, bounds, decisive) = match expr {
            Expr::Compare(left, how, right) if matches!(**left, Expr::Field(_)) => {
                (&**left, vec![(*how, &**right)], false)
            }
            Expr::Compare(left, how, right) => (&**right, vec![(how.mirrored(), &**left)], false),
            Expr::In(left, list) => {
                (&**left, list.iter().map(|entry| (Comparison::Equal, entry)).collect(), true)
            }
            Expr::Between(parts) => {
                (&parts[0], vec![(Comparison::AtLeast, &parts[1]), (Comparison::AtMost, &parts[2])], false)
            }
            _ => return None,
        };
        let Expr::Field(field) = subject else { return None };
        let bounds =
            bounds.into_iter().map(|(how, bound)| Some((how, constant(bound)?))).collect::<Option<_>>()?;
        Some(Self { field, bounds, decisive })
    }

    /// `convert` is how a constant takes the type of the column, as in [`coerce::compare`].
    fn on<T: PartialOrd>(
        &self,
        column: &[T],
        convert: impl Fn(&Value) -> Option<T>,
        is_present: impl Fn(&T) -> bool,
    ) -> Truths {
        let mut each_bound = self.bounds.iter().map(|(how, bound)| {
            let Some(bound) = convert(bound) else {
                return column.iter().map(|value| how.holds(None).filter(|_| is_present(value))).collect();
            };
            let [less, equal, greater] =
                [Less, Equal, Greater].map(|order| how.holds(Some(order)) == Some(true));
            let holds =
                |value: &T| less & (*value < bound) | equal & (*value == bound) | greater & (*value > bound);
            column.iter().map(|value| is_present(value).then_some(holds(value))).collect::<Truths>()
        });
        let mut answers = each_bound.next().unwrap_or_else(|| vec![None; column.len()]);
        each_bound.for_each(|truths| join(self.decisive, &mut answers, truths));
        answers
    }
}

/// The value of an expression that names nothing and is not NULL.
fn constant(expr: &Expr) -> Option<Value> {
    fields_of(expr).filter(Vec::is_empty)?;
    Subject::Fields(&[], &[]).value(expr).map(Cow::into_owned)
}
