//! Bytes that version 1 wrote, and the items in them. Stores hold such bytes: never change either.
//!
//! The items use every kind of column and form of id. They do not depend on how attributes are derived.

use ctxstore_schema::filter::index;
use ctxstore_schema::{Item, Location, MediaType, Time, Value};
use ctxstore_segment::{OwnedItem, Segment, Summary};

use crate::{START, assert_holds, node};

fn noise(n: i64) -> i64 {
    (n * n * 7919 + n * 104_729) % 1009
}

fn id(n: i64, time: Time) -> String {
    match n % 8 {
        0 => format!("{time}-{:012x}", noise(n) << 30),
        1 => n.to_string(),
        2 => format!("card-{n:05}"),
        3 => format!("{:08x}é", noise(n) * 1000 + n),
        4 => format!("{time}~gateway"),
        _ => time.to_string(),
    }
}

fn reading(n: i64, item: &mut Item) -> String {
    let t = if n == 77 { 0.1 + 0.2 } else { (2000 + noise(n) % 16) as f64 / 100.0 };
    let on = n / 50 % 2 == 0;
    let state = ["door open", "shut"][usize::from(on)];
    let at = item.time.to_string().replace('T', " ").replace('Z', "001-05:30");
    item.content_type = Some(MediaType::json());
    item.attributes.insert("t".into(), t.into());
    item.attributes.insert("on".into(), on.into());
    item.attributes.insert("state".into(), state.into());
    item.attributes.insert("at".into(), Value::Time(at.parse().unwrap()));
    item.attributes.insert("lat".into(), (-43.5).into());
    item.attributes.insert("big".into(), 1000.into());
    item.location = Some(Box::new(Location::at(-43.5, n as f64 / 4.0)));
    format!(r#"{{"t":{t:?}, "on":{on},"state":"{state}","at":"{at}","lat":-43.500,"big":1E+3}}"#)
}

fn item(n: i64) -> OwnedItem {
    let time = Time::from_micros(START + n * 10_000_000 + noise(n) * 1000);
    let published = Time::from_micros(time.micros() + n / 100);
    let publisher = if n < 9 { "bob@example.org" } else { "alice@example.org" };
    let mut item =
        Item::new(node(), id(n, time).parse().unwrap(), n as u64 + 1, published, publisher.parse().unwrap());
    item.time = time;
    match n % 100 {
        10 => {
            item.attributes.insert("given".into(), Time::MAX.into());
            item.extension_xml = Some("<x xmlns='urn:x'/>".into());
            item.location.insert(Box::default()).room = Some("101".into());
        }
        20 => {
            item.content_type = Some(MediaType::text());
            item.charset = Some("latin1".into());
            item.attributes.insert("value".into(), format!("{n} of 300").into());
            item.content = Some(format!("{n} of 300\n").into());
        }
        _ => item.content = Some(reading(n, &mut item).into()),
    }
    item.size = item.content.as_ref().map_or(0, |content| content.len() as u64);
    OwnedItem {
        pos: 5 * n + n / 70,
        first_pos: (n == 33).then_some(2),
        accounted_bytes: 64 + item.size,
        explicit_keys: item.attributes.keys().filter(|key| *key == "given").cloned().collect(),
        explicit_location: n % 100 == 10,
        item,
    }
}

#[test]
fn version_1_is_read_as_it_was_written() {
    let items: Vec<_> = (0..300).map(item).collect();
    let segment = Segment::parse(include_bytes!("1.segment").as_slice().into()).unwrap();
    let summary = Summary::parse(include_bytes!("1.summary")).unwrap();
    assert_holds(&segment, &items);
    for (index, owned) in items.iter().enumerate() {
        assert_eq!(segment.find_id(owned.item.id.as_str()), Ok(Some(index)));
        assert!(summary.may_hold_id(owned.item.id.as_str()));
    }
    let may_match = |filter: &str| summary.may_match(&index::predicate(&filter.parse().unwrap()));
    assert!(may_match("state = 'shut' AND text('door') AND t = 20.15 AND room = '101' AND seq = 300"));
    assert!(may_match("publisher = 'bob@example.org' AND content_type = 'text/plain' AND near(-43.5, 1, 9)"));
    assert!(may_match("time > '2026-01-01' AND published > '2026-01-01'"));
    assert!(!may_match("state = 'ajar' OR text('window') OR t > 21 OR id = 'card-99999'"));
}
