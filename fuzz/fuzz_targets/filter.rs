//! The input is a filter or an expression. After a NUL byte may come the JSON content of the item to try it on.
#![no_main]

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::filter::{Expression, index};
use ctxstore_schema::{Filter, Item, Location, MediaType, Time, Value};

const CONTENT: &str = r#"{"temp": 21.5, "room": "DC3552", "label": "Bed É fall detected", "motion": true,
    "battery": {"level": 0}, "huge": 1e308, "seen": "2026-03-10T13:00:00Z"}"#;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = String::from_utf8_lossy(input);
    let (source, content) = input.split_once('\0').unwrap_or((&input, CONTENT));
    let item = item(content);
    match source.parse::<Filter>() {
        Ok(filter) => apply(&filter, &item),
        Err(error) => assert!(error.offset() <= source.chars().count() && !error.message().is_empty()),
    }
    if let Ok(expression) = source.parse::<Expression>()
        && let Some(Value::Number(number)) = expression.evaluate(&item)
    {
        assert!(number.is_finite(), "JSON cannot hold {number}");
    }
});

fn item(content: &str) -> Item {
    let node = "ward/bed";
    let id = "one";
    let publisher = "alice@example.org";
    let published = Time::from_micros(1_773_147_600_000_000);
    let mut item =
        Item::new(node.parse().unwrap(), id.parse().unwrap(), 1, published, publisher.parse().unwrap());
    let derived = DerivedAttributes::of(&MediaType::json(), None, content.as_bytes());
    let location = Location::from_attributes(&derived.attributes).unwrap_or(Location::at(43.4723, -80.5449));
    item.attributes = derived.attributes;
    item.location = Some(Box::new(location));
    item.content_type = Some(MediaType::json());
    item.content = Some(content.to_owned().into());
    item
}

fn apply(filter: &Filter, item: &Item) {
    filter.matches_attributes(&item.attributes);
    filter.regions();
    index::predicate(filter);
    if filter.matches(item) {
        assert!(index::NodeTest::of(filter).is_none_or(|test| test.admits(&item.node)), "a search misses it");
        // The negation may be too deep or too long.
        if let Ok(negation) = format!("NOT ({filter})").parse::<Filter>() {
            assert!(!negation.matches(item), "the filter and its negation both match");
        }
    }
}
