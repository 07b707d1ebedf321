//! The input is a segment or a summary that lacks only its checksum. It is also sealed as an item's content.
#![no_main]

use std::sync::LazyLock;

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::filter::index;
use ctxstore_schema::{Filter, Item, MediaType, NodeName, Time};
use ctxstore_segment::{Effort, OwnedItem, Segment, Summary, encode};

static NODE: LazyLock<NodeName> = LazyLock::new(|| "lab".parse().unwrap());
static FILTER: LazyLock<Filter> = LazyLock::new(|| {
    "t > 20 OR state = 'on' OR id < '2026-01-01T00:00:00Z' OR publisher = 'a' OR room = 1 OR near(1, 1, 1)"
        .parse()
        .unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let framed = [input, &crc32fast::hash(input).to_le_bytes()].concat();
    if let Ok(summary) = Summary::parse(&framed) {
        summary.may_match(&index::predicate(&FILTER));
        summary.may_hold_id("7");
    } else if let Ok(segment) = Segment::parse(framed.into()) {
        read(&segment);
    } else {
        for media in [MediaType::json(), MediaType::xml(), MediaType::text()] {
            let (first, second) = input.split_at(input.len() / 2);
            survives(&[holding(1, &media, first), holding(2, &media, second), holding(3, &media, input)]);
        }
    }
});

fn read(segment: &Segment) {
    _ = segment.creation_positions();
    _ = segment.accounted_bytes();
    _ = segment.published_by("alice@example.org");
    _ = segment.numbers("t");
    _ = segment.numbers("value");
    _ = segment.matches(&FILTER, &NODE);
    _ = segment.find_id("7");
    let sample = (0..segment.len()).step_by(segment.len().div_ceil(8));
    survives(&sample.filter_map(|index| segment.item(index, &NODE).ok()).collect::<Vec<_>>());
}

fn holding(pos: i64, media: &MediaType, content: &[u8]) -> OwnedItem {
    let time = Time::from_micros(pos);
    let id = String::from_utf8_lossy(content).parse().unwrap_or_else(|_| time.into());
    let mut item = Item::new(NODE.clone(), id, 1, time, "alice@example.org".parse().unwrap());
    let derived = DerivedAttributes::of(media, None, content);
    item.attributes = derived.attributes;
    item.location = derived.location;
    item.content_type = Some(media.clone());
    item.content = Some(content.to_vec().into());
    OwnedItem {
        pos,
        first_pos: None,
        accounted_bytes: 0,
        explicit_keys: Vec::new(),
        explicit_location: false,
        item,
    }
}

fn survives(items: &[OwnedItem]) {
    let views: Vec<_> = items.iter().map(OwnedItem::view).collect();
    let Ok(encoded) = encode(&views, Effort::Fast) else { return };
    let summary = Summary::parse(&encoded.summary).unwrap();
    let segment = Segment::parse(encoded.data.into()).unwrap();
    for (index, item) in items.iter().enumerate() {
        assert_eq!(segment.item(index, &NODE).as_ref(), Ok(item));
        assert!(summary.may_hold_id(item.item.id.as_str()));
        assert!(segment.find_id(item.item.id.as_str()).unwrap().is_some());
    }
}
