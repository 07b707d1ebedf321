use ctxstore_schema::filter::index;
use ctxstore_schema::{Filter, Item, Location, MediaType, Time};

use super::{plan, terms};

fn item(attributes: &str) -> Item {
    let mut item =
        Item::new("n".parse().unwrap(), "i".parse().unwrap(), 1, Time::default(), "a@x".parse().unwrap());
    item.attributes = serde_json::from_str(attributes).unwrap();
    item
}

/// Databases hold these numbers. If this test fails, the change needs a migration that rebuilds `terms`.
#[test]
fn the_terms_of_an_item_never_change() {
    let mut item =
        item(r#"{"a": -21.5, "b": true, "c": "007", "d": "2026-03-10T13:00:00Z", "e": "Große Küche 転倒"}"#);
    let mut location = Location::at(43.4723, -80.5449);
    location.room = Some("DC3552".into());
    item.location = Some(Box::new(location));
    item.caused_by.push(item.reference());
    assert_eq!(
        terms::of(&item),
        [
            (564836257, -4626744929681408000),
            (565380710, 4607182418800017408),
            (565130447, 4619567317775286272),
            (1869554816, 1773147600000000),
            (-2111306054, 1275245569),
            (202664285, 1001145698),
            (1, 170110355219925),
            (2, -1120657646),
            (1901336612, 0),
            (-2043766249, 0),
            (450318148, 0),
            (-1656767012, 0)
        ]
    );
}

#[test]
fn a_plain_reading_costs_one_term_for_each_attribute() {
    let mut reading = item(r#"{"value": 21.5}"#);
    reading.content_type = Some(MediaType::text());
    reading.content = Some("21.5".into());
    assert_eq!(terms::of(&reading).len(), 1);
    assert_eq!(terms::of(&item(r#"{"temp": 21.5, "room": "hall", "open": false}"#)).len(), 3);
}

#[test]
fn selective_filters_have_a_lookup() {
    let ranges = |source: &str| -> Vec<usize> {
        plan::lookups(&index::predicate(&source.parse::<Filter>().unwrap())).iter().map(Vec::len).collect()
    };
    assert_eq!(ranges("a = 1 AND b LIKE 'x%'"), [1]);
    assert_eq!(ranges("a > 1 AND (b <> 2 AND NOT a > 5)"), [1]);
    assert_eq!(ranges("a IN (1, 5, 'x') OR b BETWEEN 2 AND 3"), [4]);
    assert_eq!(ranges("text('fall detected')"), [2, 2]);
    assert_eq!(ranges("near(0, 180, 100)").len(), 1);
    assert!(ranges("a = 1 OR b LIKE 'x%'").is_empty());
}
