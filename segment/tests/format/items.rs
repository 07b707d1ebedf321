//! Seeded lists of items. Each list has habits, as a real node does, and breaks them now and then.

use ctxstore_schema::{Location, Time, Value};
use ctxstore_segment::OwnedItem;
use rand::prelude::*;

use crate::{START, published};

#[rustfmt::skip]
pub const SCALARS: &[&str] = &[
    "0", "1", "1.0", "1.10", "-0", "-0.0", "0.000", "-0.05", "1E+3", "1e-7", "007", "1.", ".5", "-", "21.5", "20",
    "123456789012345678901234567890", "999999999999999999", "-999999999999999999", "9007199254740993",
    "0.30000000000000004", "-23.700000000000003", "0.000000000000000001", "0.0000000000000000001",
    "900719925474099.3", "0.123456789", "1e999", "true", "false", "null", "[]", "[1, 2.50]", r#"{"a":1}"#,
    r#""""#, r#""on""#, r#""door open""#, r#""21.5""#, r#""true""#, r#""K\u00fcche""#, r#""a\"b,}""#, r#""Küche""#,
    r#""2026-01-01""#, r#""2026-01-01T00:00:30Z""#, r#""2026-01-01 01:00:00.5+01:00""#, r#""2026-01-01T00:00:00""#,
    r#""2024-02-29T23:59:59.123456789-0530""#, r#""2026-02-30T00:00:00Z""#, r#""2026-00-10T00:00:00Z""#,
    r#""0000-01-01T00:00:00-00:00""#, r#""9999-12-31T23:59:60Z""#, r#""1969-12-31T23:59:59.9999999999Z""#,
];

struct Maker {
    rng: StdRng,
    /// How often a habit is broken.
    oddness: f64,
    level: f64,
}

pub fn random(seed: u64) -> Vec<OwnedItem> {
    let mut rng = StdRng::seed_from_u64(seed);
    let count = if seed % 100 == 9 { 1500 } else { *[1, 2, 7, 40, 120].choose(&mut rng).unwrap() };
    let oddness = *[0.0, 0.02, 0.3].choose(&mut rng).unwrap();
    let habits = rng.random();
    let mut maker = Maker { rng, oddness, level: 20.0 };
    (0..count).map(|n| maker.item(n, habits)).collect()
}

impl Maker {
    fn is_odd(&mut self) -> bool {
        self.rng.random_bool(self.oddness)
    }

    fn habit(&mut self, usual: u8, choices: u8) -> u8 {
        if self.is_odd() { self.rng.random_range(0..choices) } else { usual % choices }
    }

    fn item(&mut self, n: usize, habits: [u8; 5]) -> OwnedItem {
        let (content_type, mut content) = self.content(habits[0], habits[1]);
        if self.is_odd() && !content.is_empty() {
            let at = self.rng.random_range(0..content.len());
            content[at] = *b"\xff\0 \"\\<>{}[],:=/'0.-".choose(&mut self.rng).unwrap();
            content.truncate(self.rng.random_range(at..3 * content.len()));
        }
        let mut owned = published(n, content_type, &content);
        self.set_times(&mut owned, habits[2]);
        owned.item.id = self.id(n, &owned, habits[3]).parse().unwrap();
        self.describe(&mut owned, habits[4]);
        owned
    }

    fn scalar(&mut self, usual: u8) -> String {
        self.level += f64::from(self.rng.random_range(-30..=30)) / 100.0;
        match self.habit(usual, 6) {
            0 => format!("{:.2}", self.level),
            1 => format!("{:?}", (self.level * 10.0).round() / 10.0),
            2 => format!("{}", (self.level * 100.0).round() / 100.0),
            3 => self.level.to_string(),
            4 => format!("{:.0}", self.level),
            _ => (*SCALARS.choose(&mut self.rng).unwrap()).to_owned(),
        }
    }

    fn content(&mut self, usual: u8, spelling: u8) -> (&'static str, Vec<u8>) {
        let [a, b] = [self.scalar(spelling), self.scalar(spelling / 6)];
        let state = *["on", "off", "door open", "101"].choose(&mut self.rng).unwrap();
        let bare = a.trim_matches('"');
        let (content_type, text) = match self.habit(usual, 11) {
            0 => ("application/json", format!(r#"{{"a":{a},"b":{b},"state":"{state}"}}"#)),
            1 => {
                ("application/json", format!("{{ \"b\" :\t{b} ,\r\n\"n\":{{\"a\":[{a},{b}]}}, \"b\":{a} }} "))
            }
            2 => {
                ("application/json", format!(r#"{{"lat":{a},"lon":{b},"room":"{state}","location.alt":3}}"#))
            }
            3 => ("application/json", a),
            4 => ("application/xml", format!("<r state='{state}'><a> {bare} </a><b>{b}</b><b>1</b><c/></r>")),
            5 => (
                "application/xml",
                format!(
                    "<geoloc xmlns='http://jabber.org/protocol/geoloc'><lat>{a}</lat><lon>{b}</lon><room>{state}</room></geoloc>"
                ),
            ),
            6 => ("text/plain", format!("{bare}\n")),
            7 => ("text/plain", format!("{state} at {a}, {b} {}", "long ".repeat(self.habit(0, 60).into()))),
            8 => ("text/plain", state.to_owned()),
            9 => return ("text/plain;charset=latin1", [b"K\xfcche ", a.as_bytes()].concat()),
            _ => return ("image/png", (0..self.rng.random_range(0..9)).map(|_| self.rng.random()).collect()),
        };
        (content_type, text.into_bytes())
    }

    fn set_times(&mut self, owned: &mut OwnedItem, usual: u8) {
        let item = &mut owned.item;
        let jitter = self.rng.random_range(0..5000);
        match self.habit(usual, 6) {
            0 => item.published = Time::from_micros(item.time.micros() + jitter),
            1 => item.published = Time::from_micros(START + item.seq as i64 / 10 * 77_777),
            2 => item.time = Time::from_micros(START - jitter * 1_000_000),
            3 => item.time = *[Time::MIN, Time::MAX, Time::default()].choose(&mut self.rng).unwrap(),
            _ => {}
        }
    }

    fn id(&mut self, n: usize, owned: &OwnedItem, usual: u8) -> String {
        let unique = Time::from_micros(owned.item.published.micros() + n as i64);
        let hash: u64 = self.rng.random();
        match self.habit(usual, 10) {
            0 | 1 => unique.to_string(),
            2 => format!("{}-{:012x}", owned.item.time, hash >> 16),
            3 => format!("{unique}~{hash:016x}"),
            4 => format!("{unique}~producer{}", hash % 3),
            5 => n.to_string(),
            6 => format!("00ab12cd34ef5678-{n:03}"),
            7 => format!("{hash:x}é{n}x"),
            8 => format!("at 2026-03-10 08:00:00.{n}-05:00 {hash}{hash}"),
            _ => format!("{}{n}", "x".repeat(1023 - n.to_string().len())),
        }
    }

    fn describe(&mut self, owned: &mut OwnedItem, usual: u8) {
        let value = Value::infer(self.scalar(usual / 12).trim_matches('"'));
        let item = &mut owned.item;
        match self.habit(usual, 12) {
            choice @ 0..=2 => {
                let key = ["a", "value", "room"][usize::from(choice)];
                item.attributes.insert(key.to_owned(), value);
                owned.explicit_keys = vec![key.to_owned()];
                owned.accounted_bytes += 9;
            }
            3 => {
                let mut location = Location::at(self.level % 90.0, -0.0);
                location.alt = Some(1e300);
                location.room = Some(value.to_string());
                item.location = Some(Box::new(if self.is_odd() { Location::default() } else { location }));
                owned.explicit_location = true;
            }
            4 => {
                item.content = None;
                item.content_type.take_if(|_| usual > 100);
            }
            5 => item.extension_xml = Some(format!("<x xmlns='urn:x'>{value}</x>")),
            6 => item.publisher = "bob@example.org".parse().unwrap(),
            7 => {
                owned.first_pos = Some(*[i64::MIN, 0, 1, owned.pos, i64::MAX].choose(&mut self.rng).unwrap());
                owned.accounted_bytes = self.rng.random();
                item.seq = self.rng.random();
            }
            _ => {}
        }
    }
}
