//! A segment gives the same answers as the plain list of its items.

mod damage;
mod items;
mod pinned;
mod search;

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::{Item, Location, MediaType, NodeName, Time};
use ctxstore_segment::{Effort, Encoded, Error, MAX_ITEMS, OwnedItem, Segment, Summary, encode};

const START: i64 = 1_767_225_600_000_000;

fn node() -> NodeName {
    "site/room".parse().unwrap()
}

/// The `n`th item of a node, as the store would make it of this content.
fn published(n: usize, content_type: &str, content: &[u8]) -> OwnedItem {
    let time = Time::from_micros(START + n as i64 * 10_000_000);
    let (media, charset) = MediaType::with_charset(content_type).unwrap();
    let derived = DerivedAttributes::of(&media, charset.as_deref(), content);
    let mut item = Item::new(node(), time.into(), n as u64 + 1, time, "alice@example.org".parse().unwrap());
    item.location = derived.location.or_else(|| Location::from_attributes(&derived.attributes).map(Box::new));
    item.attributes = derived.attributes;
    item.content_type = Some(media);
    item.charset = charset;
    item.size = content.len() as u64;
    item.content = Some(content.to_vec().into());
    OwnedItem {
        pos: 3 * n as i64 + 7,
        first_pos: None,
        accounted_bytes: 64 + item.size,
        explicit_keys: Vec::new(),
        explicit_location: false,
        item,
    }
}

fn try_encode(items: &[OwnedItem], effort: Effort) -> Result<Encoded, Error> {
    encode(&items.iter().map(OwnedItem::view).collect::<Vec<_>>(), effort)
}

fn sealed(items: &[OwnedItem], effort: Effort) -> (Summary, Segment) {
    let Encoded { summary, data } = try_encode(items, effort).unwrap();
    (Summary::parse(&summary).unwrap(), Segment::parse(data.into()).unwrap())
}

/// Compares as text, which tells 0 from -0.
fn assert_holds(segment: &Segment, items: &[OwnedItem]) {
    assert_eq!(segment.len(), items.len());
    for (index, item) in items.iter().enumerate() {
        assert_eq!(format!("{:?}", segment.item(index, &node()).unwrap()), format!("{item:?}"));
    }
}

fn each<T>(items: &[OwnedItem], of: impl Fn(&OwnedItem) -> T) -> Vec<T> {
    items.iter().map(of).collect()
}

#[test]
fn any_items_survive() {
    for seed in 0..400 {
        let items = items::random(seed);
        for effort in [Effort::Fast, Effort::Small] {
            let (_, segment) = sealed(&items, effort);
            assert_holds(&segment, &items);
            assert_eq!(segment.positions().unwrap(), each(&items, |it| it.pos));
            assert_eq!(
                segment.creation_positions().unwrap(),
                each(&items, |it| it.first_pos.unwrap_or(it.pos))
            );
            assert_eq!(segment.times().unwrap(), each(&items, |it| it.item.time.micros()));
            assert_eq!(segment.published().unwrap(), each(&items, |it| it.item.published.micros()));
            assert_eq!(segment.accounted_bytes().unwrap(), each(&items, |it| it.accounted_bytes));
            let by_bob = each(&items, |it| it.item.publisher.as_str() == "bob@example.org");
            assert_eq!(segment.published_by("bob@example.org").unwrap(), by_bob);
        }
    }
}

#[test]
fn every_spelling_survives_beside_every_other() {
    let item = |n, scalar: &str| published(n, "application/json", format!(r#"{{"v":{scalar}}}"#).as_bytes());
    for first in items::SCALARS {
        for second in items::SCALARS {
            let items = [item(0, first), item(1, second), item(2, first)];
            assert_holds(&sealed(&items, Effort::Fast).1, &items);
        }
    }
}

#[test]
fn a_full_segment_of_regular_readings_is_tiny() {
    let reading = |n: usize| {
        let at = Time::from_micros(START + n as i64 * 10_000_000);
        let content = format!(r#"{{"at":"{at}","kwh":{:?},"lat":43.5,"lon":-80.25}}"#, n as f64 / 4.0);
        published(n, "application/json", content.as_bytes())
    };
    let items: Vec<_> = (0..MAX_ITEMS).map(reading).collect();
    for effort in [Effort::Fast, Effort::Small] {
        let Encoded { summary, data } = try_encode(&items, effort).unwrap();
        assert!(summary.len() < 200 && data.len() < 300, "{} and {} bytes", summary.len(), data.len());
        assert_holds(&Segment::parse(data.into()).unwrap(), &items);
    }
}

#[test]
fn what_would_be_lost_is_refused() {
    let item = |n| published(n, "text/plain", b"1");
    let changed = |change: fn(&mut Item)| {
        let mut changed = item(0);
        change(&mut changed.item);
        vec![changed]
    };
    for items in [
        Vec::new(),
        vec![item(1), item(0)],
        (0..=MAX_ITEMS).map(item).collect(),
        changed(|item| item.expires = Some(Time::MAX)),
        changed(|item| item.caused_by = vec![item.reference()]),
        changed(|item| _ = item.attributes.insert("a".into(), f64::NAN.into())),
        changed(|item| _ = item.attributes.insert("a".into(), "x".repeat(70_000).into())),
    ] {
        assert!(matches!(try_encode(&items, Effort::Fast), Err(Error::Refused(_))));
    }
    assert!(sealed(&[item(0)], Effort::Fast).1.item(1, &node()).is_err());
}
