//! Searches and lookups agree with the plain items.

use ctxstore_schema::Filter;
use ctxstore_schema::filter::index;
use ctxstore_segment::{Effort, OwnedItem};
use rand::prelude::*;

use crate::{each, items, node, published, sealed};

#[rustfmt::skip]
const FIELDS: &[&str] = &[
    "a", "a", "b", "value", "value", "state", "room", "n.a.0", "missing", "location.lat", "location.alt",
    "location.room", "time", "published", "id", "seq", "size", "publisher", "content_type", "node",
];
#[rustfmt::skip]
const CONSTANTS: &[&str] = &[
    "0", "1", "20", "21.5", "-0.05", "19 + 1", "101", "true", "false", "1 / 0", "'on'", "'21.5'", "'101'", "'true'",
    "'2026-01-01'", "'2026-01-01T00:00:30Z'", "'2026-01-01T00:00:00Z' + 20", "'bob@example.org'", "'text/plain'",
];

fn condition(rng: &mut StdRng, depth: u8) -> String {
    let [a, b] = [(); 2].map(|()| *FIELDS.choose(rng).unwrap());
    let [x, y] = [(); 2].map(|()| *CONSTANTS.choose(rng).unwrap());
    let sign = ["=", "=", "!=", "<", "<=", ">", ">="].choose(rng).unwrap();
    match rng.random_range(0..if depth == 0 { 13 } else { 19 }) {
        0..=2 => format!("{a} {sign} {x}"),
        3 => format!("{x} {sign} {a}"),
        4 => format!("{a} {sign} {b}"),
        5 => format!("{a} BETWEEN {x} AND {y}"),
        6 => format!("{a} IN ({x}, {y})"),
        7 => format!("{a} IS NULL"),
        8 => format!("{a} LIKE '%o%'"),
        9 => format!("coalesce({a}, {b}) * 2 {sign} {x}"),
        10 => {
            format!("text('{}')", ["open", "door open", "küche", "long", "101", "007"].choose(rng).unwrap())
        }
        11 => ["near(20, 20, 200000)", "near(20, 0, 99000) = true", "a", "1 = 1"]
            .choose(rng)
            .unwrap()
            .to_string(),
        12 => format!("{a} NOT IN ({x}, {b})"),
        13 | 14 => format!("NOT ({})", condition(rng, depth - 1)),
        15 | 16 => format!("({}) AND ({})", condition(rng, depth - 1), condition(rng, depth - 1)),
        _ => format!("({}) OR ({})", condition(rng, depth - 1), condition(rng, depth - 1)),
    }
}

#[test]
fn filters_match_what_they_match_in_plain_items() {
    let mut rng = StdRng::seed_from_u64(1);
    for seed in 0..150 {
        let items = items::random(seed);
        let (summary, segment) = sealed(&items, Effort::Fast);
        for _ in 0..100 {
            // The parser refuses to compare a time with what is none.
            let Ok(filter) = condition(&mut rng, 2).parse::<Filter>() else { continue };
            let expected = each(&items, |it| filter.matches(&it.item));
            assert_eq!(segment.matches(&filter, &node()).unwrap(), expected, "{filter} in list {seed}");
            let may_match = summary.may_match(&index::predicate(&filter));
            assert!(may_match || !expected.contains(&true), "{filter} in list {seed}");
        }
    }
}

#[test]
fn numbers_are_those_of_the_attributes() {
    for seed in 0..400 {
        let items = items::random(seed);
        let (summary, segment) = sealed(&items, Effort::Fast);
        for name in ["a", "b", "value", "state", "lat", "missing"] {
            let expected =
                each(&items, |it| it.item.attributes.get(name).and_then(index::number).map(f64::to_bits));
            let expected = expected.iter().any(Option::is_some).then_some(expected);
            let bits =
                |numbers: Vec<f64>| numbers.iter().map(|n| (!n.is_nan()).then(|| n.to_bits())).collect();
            assert_eq!(segment.numbers(name).unwrap().map(bits), expected, "{name} in list {seed}");
            assert_eq!(summary.has_number(name), expected.is_some());
            // From now on some columns are decoded already.
            segment.item(0, &node()).unwrap();
        }
    }
}

#[test]
fn ids_are_found_and_near_misses_are_not() {
    for seed in 0..200 {
        let items = items::random(seed);
        let (summary, segment) = sealed(&items, Effort::Fast);
        for id in items.iter().map(|it| it.item.id.as_str()).take(200) {
            assert!(summary.may_hold_id(id));
            for id in [id, &format!("{id}0"), &format!("0{id}"), &id.replace('Z', "+00:00"), "", "\u{1}"] {
                let expected = items.iter().position(|it| it.item.id.as_str() == id);
                assert_eq!(segment.find_id(id).unwrap(), expected, "{id} in list {seed}");
            }
        }
    }
}

#[test]
fn ids_compare_as_text() {
    for seed in 0..100 {
        let items = items::random(seed);
        let (_, segment) = sealed(&items, Effort::Fast);
        let id = items[items.len() / 2].item.id.as_str();
        let start = |length| id.get(..length).unwrap_or(id);
        for text in [id, &format!("{id}0"), start(27), start(26), start(18), "", "9999", "z"] {
            for sign in ["<", "=", ">"] {
                let filter: Filter = format!("id {sign} '{text}'").parse().unwrap();
                let expected = each(&items, |it| filter.matches(&it.item));
                assert_eq!(segment.matches(&filter, &node()).unwrap(), expected, "{filter} in list {seed}");
            }
        }
    }
}

fn json(count: usize, content: impl Fn(usize) -> String) -> Vec<OwnedItem> {
    (0..count).map(|n| published(n, "application/json", content(n).as_bytes())).collect()
}

#[test]
fn a_summary_rules_out_what_is_not_there() {
    let items = json(50, |n| format!(r#"{{"t":{n},"state":"door open","lat":10,"lon":20}}"#));
    let (summary, _) = sealed(&items, Effort::Small);
    for filter in [
        "t > 49",
        "t = -1 OR missing IS NOT NULL",
        "state = 'shut'",
        "text('window')",
        "near(50, 20, 1000)",
        "time < '2025-12-31'",
        "seq > 50",
        "publisher = 'bob@example.org'",
    ] {
        assert!(!summary.may_match(&index::predicate(&filter.parse().unwrap())), "{filter}");
    }
}

#[test]
fn only_scattered_numbers_get_a_filter() {
    let may_match = |number: fn(usize) -> usize, wanted: &mut dyn Iterator<Item = usize>| {
        let (summary, _) = sealed(&json(1000, |n| format!(r#"{{"tag":{}}}"#, number(2 * n))), Effort::Small);
        let filter = |n| index::predicate(&format!("tag = {}", number(n)).parse().unwrap());
        wanted.filter(|&n| summary.may_match(&filter(n))).count()
    };
    let scattered = |n| n * 2_654_435_761 % (1 << 32);
    assert_eq!(may_match(scattered, &mut (0..2000).step_by(2)), 1000);
    assert!(may_match(scattered, &mut (1..1999).step_by(2)) < 30);
    assert_eq!(may_match(|n| n << 20, &mut (1..1999).step_by(2)), 999, "their range tells");
}

#[test]
fn a_summary_of_too_many_names_rules_none_out() {
    let (summary, _) = sealed(&json(300, |n| format!(r#"{{"k{n}":"w{n}","n{n}":1}}"#)), Effort::Small);
    assert!(summary.has_number("n299"));
    assert!(summary.may_match(&index::predicate(&"k299 = 'w299' AND text('w299')".parse().unwrap())));
}

#[test]
fn only_ids_out_of_order_get_a_filter() {
    let false_alarms = |id: fn(u32) -> String| {
        let mut items = json(1000, |_| "1".to_owned());
        items.iter_mut().zip(0..).for_each(|(it, n)| it.item.id = id(n).parse().unwrap());
        let (summary, _) = sealed(&items, Effort::Small);
        (1000..2000).filter(|&n| summary.may_hold_id(&id(n))).count()
    };
    assert!(false_alarms(|n| format!("{:08x}", n.wrapping_mul(0x9e37_79b9))) < 30);
    assert_eq!(false_alarms(|n| format!("{n:08}")), 1000);
    assert_eq!(false_alarms(|n| n.to_string()), 0, "their length tells");
}
