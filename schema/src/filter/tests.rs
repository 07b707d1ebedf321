use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Location, MediaType};

fn item() -> Item {
    let published = "2026-03-10T18:00:30Z".parse().unwrap();
    let mut item = Item::new(
        "lab/bed".parse().unwrap(),
        "a1".parse().unwrap(),
        7,
        published,
        "alice@x".parse().unwrap(),
    );
    item.time = "2026-03-10T18:00:00Z".parse().unwrap();
    item.attributes = serde_json::from_str(
        r#"{"temp": 21.5, "desk": 101, "code": "007", "label": "Bed 50% Küche", "on": true, "id": "own",
            "battery.level": 0.4, "two words": 2, "sim": 8901410321111851072, "due": "2026-03-11T00:00:00Z"}"#,
    )
    .unwrap();
    let mut location = Location::at(43.4723, -80.5449);
    location.room = Some("3552".into());
    item.location = Some(Box::new(location));
    item.content_type = Some(MediaType::text());
    item.content = Some("A FALL was detected. 転倒を検知".into());
    item
}

fn value(source: &str) -> Option<Value> {
    source.parse::<Expression>().unwrap_or_else(|error| panic!("{source}: {error}")).evaluate(&item())
}

fn assert_all(expected: Option<bool>, sources: &[&str]) {
    for source in sources {
        assert_eq!(value(source), expected.map(Value::Bool), "{source}");
        assert_eq!(source.parse::<Filter>().unwrap().matches(&item()), expected == Some(true), "{source}");
    }
}

#[test]
fn conditions_that_hold() {
    assert_all(
        Some(true),
        &[
            "temp > 20 and NOT (battery.level < 0.1)",
            "desk = '101' AND room = 3552 AND location.room = '3552' AND code = 7 AND code <> '7'",
            "on AND on = 1 AND on = 'true' AND label != 5",
            "id = 'a1' AND attr.id = 'own' AND \"id\" = 'own' AND \"two words\" = 2",
            "node = 'lab/bed' AND publisher = 'alice@x' AND content_type LIKE 'text/%' AND seq = 7",
            "time >= '2026-03-10T13:00:00-05:00' AND time < '2026-03-11' AND due = '2026-03-11'",
            "content_type = 'Text/Plain' AND publisher IN ('Alice@X')",
            "published - time = 30 AND time + 30 = published",
            "temp BETWEEN 21.5 AND 22 AND temp NOT BETWEEN 1 AND 2 AND desk IN (1, 101) AND desk NOT IN (1)",
            r"label LIKE 'Bed%K_che' AND label LIKE '%50\%%' AND label ILIKE '%KÜCHE' AND desk LIKE '1%'",
            "missing IS NULL AND temp IS NOT NULL AND (missing = 1 OR temp > 1)",
            "sim = 8901410321111851072 AND sim <> 8901410321111851073",
            "text('detected fall') AND text('küche') AND text('転倒')",
            "near(43.4723, -80.5449, 0) AND near(43.4733, -80.5449, 112)",
            "within('POLYGON((-81 43, -80 43, -80 44, -81 44, -81 43))')",
            "1 = 1 OR 1 = 2 AND 1 = 3",
        ],
    );
}

#[test]
fn conditions_that_fail() {
    assert_all(
        Some(false),
        &[
            "label = 'bed 50% küche'",
            "label LIKE 'bed%'",
            "label = 5",
            "missing = 1 AND temp < 0",
            "text('fall asleep')",
            "text('detect')",
            "near(43.4733, -80.5449, 110)",
            "within('POLYGON((-82 42, -79 42, -79 45, -82 45), (-81 43, -80 43, -80 44, -81 44))')",
        ],
    );
}

#[test]
fn conditions_that_are_unknown() {
    assert_all(
        None,
        &[
            "missing <> 1",
            "NOT missing = 1",
            "label > 5",
            "desk NOT IN (1, NULL)",
            "temp / 0 > 1",
            "missing LIKE '%'",
        ],
    );
}

#[test]
fn expressions_compute() {
    assert_eq!(value("round(temp * 9 / 5 + 32, 1)"), Some(70.7.into()));
    assert_eq!(value("10 - 2 - 3 * -(1 + 1) % 4"), Some(10.into()));
    assert_eq!(value("upper(id) || '''s ' || desk + 1"), Some("A1's 102".into()));
    assert_eq!(value("coalesce(missing, abs(-2)) + length(label) + round(149, -2)"), Some(115.into()));
    assert_eq!(value("sqrt(-1)"), None);
}

#[test]
fn errors_point_at_their_place() {
    for (source, offset, words) in [
        ("", 0, "expected a name"),
        ("küche >", 7, "expected a name"),
        ("a = 1 b = 2", 6, "AND, OR"),
        ("a = 'open", 4, "never closed"),
        ("(a = 1", 6, "or )"),
        ("room = \"hall\"", 7, "single quotes"),
        ("room = 3b", 7, "single quotes"),
        ("a = NULL", 4, "IS NULL"),
        ("time > '2026-03-10 13:00'", 7, "zone"),
        ("time > 2026-03-10", 7, "zone"),
        ("a = 1 AND b + 1", 10, "condition"),
        ("a AND nearby(1)", 6, "no such function"),
        ("near(91, 0, 1)", 0, "latitude"),
        ("within('POLYGON((0 0, 1 1))')", 0, "three corners"),
        ("within('POLYGON((0 0, 1 1, nan 2))')", 0, "longitude"),
        ("a > 1e999", 4, "too large"),
    ] {
        let error = source.parse::<Filter>().unwrap_err();
        assert_eq!(error.offset(), offset, "{source}: {error}");
        assert!(error.message().contains(words), "{source}: {error}");
    }
    let shown = "a = 1 b".parse::<Filter>().unwrap_err().to_string();
    assert_eq!(shown, "expected an operator, AND, OR or the end (at character 7, \"b\")");
}

#[test]
fn depth_and_length_are_capped() {
    let nested = |depth: usize| format!("{}on{}", "(".repeat(depth), ")".repeat(depth)).parse::<Filter>();
    assert!(nested(MAX_FILTER_DEPTH).unwrap().matches(&item()));
    assert!(nested(MAX_FILTER_DEPTH + 1).unwrap_err().message().contains("deep"));
    for opener in ["NOT ", "-", "abs(", "a IN (("] {
        assert!(opener.repeat(2000).parse::<Filter>().unwrap_err().message().contains("deep"), "{opener}");
    }
    assert_eq!(value(&format!("0{}", "+1".repeat(8000))), Some(8000.into()));
    assert!("é".repeat(MAX_FILTER_BYTES).parse::<Filter>().unwrap_err().message().contains("bytes"));
}

#[test]
fn regions_cross_the_date_line_and_the_poles() {
    let region = |source: &str| source.parse::<Filter>().unwrap().regions().remove(0);
    let fiji = region("a OR within('polygon((179 -17, -179 -17, -179 -16, 179 -16))')");
    assert!(fiji.contains(-16.5, 180.0) && fiji.contains(-16.5, -179.5) && !fiji.contains(-16.5, 0.0));
    let arctic = region("within('POLYGON((0 80, 120 80, -120 80))')");
    assert!(arctic.contains(90.0, 5.0) && arctic.contains(85.0, -60.0) && !arctic.contains(79.0, 5.0));
    assert!(region("within('POLYGON((-180 -10, 180 -10, 180 10, -180 10))')").contains(0.0, 33.0));
    assert!(region("near(0, 179.999, 300)").contains(0.0, -179.999));
    assert!(region("near(89.999, 0, 300)").contains(89.999, 180.0));
}

fn like_by_definition(pattern: &[char], text: &[char]) -> bool {
    match pattern.split_first() {
        None => text.is_empty(),
        Some(('%', rest)) => (0..=text.len()).any(|skip| like_by_definition(rest, &text[skip..])),
        Some((c, rest)) => {
            text.first().is_some_and(|t| t == c || *c == '_') && like_by_definition(rest, &text[1..])
        }
    }
}

const FRAGMENTS: &[&str] = &[
    "temp",
    "label",
    "time",
    "attr.",
    "\"",
    "'",
    "'é'",
    "1",
    "1e",
    ".",
    "(",
    ")",
    ",",
    " ",
    " AND ",
    " OR ",
    "NOT ",
    " IN ",
    " BETWEEN ",
    " LIKE ",
    " IS ",
    "NULL",
    "=",
    "<",
    "-",
    "+",
    "/",
    "||",
    "round(",
    "text(",
    "near(",
    "\u{a0}",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn any_text_is_read_or_refused_at_a_place(parts in prop::collection::vec(prop::sample::select(FRAGMENTS), 0..9)) {
        let source = parts.concat();
        match source.parse::<Filter>() {
            Ok(filter) => {
                let negated: Filter = format!("NOT ({filter})").parse().unwrap();
                prop_assert!(!(filter.matches(&item()) && negated.matches(&item())));
            }
            Err(error) => {
                prop_assert!(error.offset() <= source.chars().count());
                prop_assert_ne!(error.message(), "this cannot be read");
            }
        }
    }

    #[test]
    fn like_follows_its_definition(pattern in "[aé%_]{0,6}", text in "[aéb]{0,7}") {
        let expected = like_by_definition(&Vec::from_iter(pattern.chars()), &Vec::from_iter(text.chars()));
        prop_assert_eq!(like::Pattern::new(&pattern, false).unwrap().matches(&text), expected);
    }

    #[test]
    fn bounds_hold_every_point_of_a_circle(
        centre in (-90.0..=90.0, -180.0..=180.0), point in (-90.0..=90.0, -180.0..=180.0), radius in 0.0..2e7,
    ) {
        let circle = Region::circle(centre.0, centre.1, radius).unwrap();
        let boxed = circle.bounds().iter().any(|b| (b.south..=b.north).contains(&point.0) && (b.west..=b.east).contains(&point.1));
        prop_assert!(boxed || !circle.contains(point.0, point.1));
    }
}

#[test]
fn patterns_are_capped_together() {
    let filter = |count| vec![format!("a LIKE '{}'", "_".repeat(256)); count].join(" OR ").parse::<Filter>();
    assert!(filter(4).is_ok());
    assert!(filter(5).unwrap_err().to_string().contains("1024 characters in all"));
}
