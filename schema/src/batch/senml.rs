//! SenML JSON (RFC 8428).
//!
//! A record's name is its node. `v`, `vs` and `vb` become text content and so the attribute `value`, and `vd`
//! binary content; `u`, `s` and `ut` become the attributes `unit`, `sum` and `update_time`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::{BadLine, BatchRecord};
use crate::content::SHORT_TEXT_BYTES;
use crate::{Invalid, MAX_NAME_BYTES, MediaType, NewItem, NodeName, Time, Value};

/// Times below this many seconds are relative to now.
#[doc(hidden)]
pub const FIRST_ABSOLUTE_TIME: f64 = (1 << 28) as f64;

/// The version that RFC 8428 defines. A later one may change what fields mean.
const VERSION: u64 = 10;

const MAX_RECORD_BYTES: usize = 1024 * 1024;
const MAX_UNIT_BYTES: usize = 255;

#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct Fields {
    bn: Option<String>,
    bt: Option<f64>,
    bu: Option<String>,
    bv: Option<f64>,
    bs: Option<f64>,
    bver: Option<u64>,
    n: Option<String>,
    u: Option<String>,
    v: Option<f64>,
    vs: Option<String>,
    vb: Option<bool>,
    vd: Option<String>,
    s: Option<f64>,
    t: Option<f64>,
    ut: Option<f64>,
    #[serde(flatten)]
    others: BTreeMap<String, IgnoredAny>,
}

/// The base fields, each in force until a record sets it again.
#[derive(Default)]
struct Base {
    name: String,
    time: f64,
    unit: Option<String>,
    value: f64,
    sum: Option<f64>,
}

/// Reads a pack lazily. Nodes are named `under/NAME`, and relative times count from `now`.
///
/// The outer error is for text that is no JSON array. A record of base fields alone yields nothing.
pub fn records<'a>(
    text: &'a str,
    under: Option<&'a NodeName>,
    now: Time,
) -> Result<impl Iterator<Item = Result<BatchRecord, BadLine>> + 'a, Invalid> {
    let pack = elements(text.trim_start_matches('\u{feff}'))?;
    let mut base = Base::default();
    Ok(pack.zip(1..).filter_map(move |(raw, line)| {
        let mut read = || {
            if raw.get().len() > MAX_RECORD_BYTES {
                return Err(Invalid::new(format!("the record is longer than {MAX_RECORD_BYTES} bytes")));
            }
            let fields: Fields =
                serde_json::from_str(raw.get()).map_err(|error| super::json_error(&error))?;
            base.update(&fields)?;
            let Some(item) = base.item(&fields, now)? else { return Ok(None) };
            Ok(Some(BatchRecord { line, node: base.node(&fields, under)?, item }))
        };
        read().map_err(|cause| BadLine { line, cause }).transpose()
    }))
}

/// The elements of a JSON array. Collected, millions of tiny ones would take many times the text's size.
fn elements(text: &str) -> Result<impl Iterator<Item = &RawValue>, Invalid> {
    let not_an_array = || Invalid::new("a SenML pack must be a JSON array");
    let mut rest = text.trim_start().strip_prefix('[').ok_or_else(not_an_array)?;
    serde_json::from_str::<IgnoredAny>(text)
        .map_err(|error| Invalid::new(format!("not valid JSON: {error}")))?;
    Ok(std::iter::from_fn(move || {
        let mut values = serde_json::Deserializer::from_str(rest).into_iter();
        let element = values.next()?.ok()?;
        rest = rest[values.byte_offset()..].trim_start().trim_start_matches(',');
        Some(element)
    }))
}

impl Base {
    fn update(&mut self, fields: &Fields) -> Result<(), Invalid> {
        if let Some(version) = fields.bver.filter(|&version| version > VERSION) {
            return Err(Invalid::new(format!("SenML version {version} is newer than {VERSION}")));
        }
        if let Some(label) = fields.others.keys().find(|label| label.ends_with('_')) {
            return Err(Invalid::new(format!("the mandatory field {} is not known", Invalid::quote(label))));
        }
        // A base is copied into every record that follows, so a long one would multiply the pack's size.
        for (label, text, limit) in [
            ("bn", &fields.bn, MAX_NAME_BYTES),
            ("bu", &fields.bu, MAX_UNIT_BYTES),
            ("u", &fields.u, MAX_UNIT_BYTES),
        ] {
            if text.as_ref().is_some_and(|text| text.len() > limit) {
                return Err(Invalid::new(format!("{label} is longer than {limit} bytes")));
            }
        }
        if let Some(name) = &fields.bn {
            self.name.clone_from(name);
        }
        if fields.bu.is_some() {
            self.unit.clone_from(&fields.bu);
        }
        self.time = fields.bt.unwrap_or(self.time);
        self.value = fields.bv.unwrap_or(self.value);
        self.sum = fields.bs.or(self.sum);
        Ok(())
    }

    fn node(&self, fields: &Fields, under: Option<&NodeName>) -> Result<NodeName, Invalid> {
        let name = format!("{}{}", self.name, fields.n.as_deref().unwrap_or_default());
        match under {
            Some(under) if name.is_empty() => Ok(under.clone()),
            Some(under) => format!("{under}/{}", name.trim_start_matches('/')).parse(),
            None if name.is_empty() => Err(Invalid::new("the record has no name")),
            None => name.parse(),
        }
    }

    fn item(&self, fields: &Fields, now: Time) -> Result<Option<NewItem>, Invalid> {
        let text = |text: String| NewItem::new(MediaType::text(), text);
        let mut item = match (fields.v, &fields.vs, fields.vb, &fields.vd) {
            (Some(number), None, None, None) => text(add(self.value, number)?.to_string()),
            // As content alone, "21" would be read as a number.
            (None, Some(string), None, None) if string.len() <= SHORT_TEXT_BYTES => {
                text(string.clone()).with_attribute("value", string.as_str())
            }
            (None, Some(string), None, None) => text(string.clone()),
            (None, None, Some(flag), None) => text(flag.to_string()),
            (None, None, None, Some(data)) => {
                let bytes = super::decode_base64("vd", data)?;
                NewItem::new(MediaType::known("application/octet-stream"), bytes)
            }
            (None, None, None, None) if fields.s.is_some() => NewItem::default(),
            (None, None, None, None) if fields.sets_only_bases() => return Ok(None),
            (None, None, None, None) if self.sum.is_some() => NewItem::default(),
            (None, None, None, None) => {
                return Err(Invalid::new("the record has none of v, vs, vb, vd and s"));
            }
            _ => return Err(Invalid::new("the record has more than one of v, vs, vb and vd")),
        };
        // Of a base sum and a sum, one that is missing counts as 0 (RFC 8428, 4.5.4).
        let sum = fields.s.or(self.sum.map(|_| 0.0)).map(|sum| add(self.sum.unwrap_or(0.0), sum));
        let attributes = [
            ("unit", fields.u.as_ref().or(self.unit.as_ref()).cloned().map(Value::Text)),
            ("sum", sum.transpose()?),
            ("update_time", fields.ut.map(Value::Number)),
        ];
        item.attributes.extend(attributes.into_iter().filter_map(|(key, value)| Some((key.into(), value?))));
        Ok(Some(item.with_time(self.time(fields.t.unwrap_or(0.0), now)?)))
    }

    fn time(&self, offset: f64, now: Time) -> Result<Time, Invalid> {
        let micros = |seconds: f64| (seconds * 1e6).round() as i64;
        let origin = if self.time + offset < FIRST_ABSOLUTE_TIME { now.micros() } else { 0 };
        Time::try_from_micros(origin.saturating_add(micros(self.time)).saturating_add(micros(offset)))
    }
}

impl Fields {
    fn sets_only_bases(&self) -> bool {
        let regular = self.n.is_some() || self.u.is_some() || self.t.is_some() || self.ut.is_some();
        let numbers = self.bt.or(self.bv).or(self.bs);
        !regular && (self.bn.is_some() || self.bu.is_some() || self.bver.is_some() || numbers.is_some())
    }
}

/// The sum, to the 15 digits that a float keeps of decimals: 0.1 and 0.2 make 0.3.
fn add(base: f64, number: f64) -> Result<Value, Invalid> {
    let sum = if base == 0.0 { Some(number) } else { format!("{:.14e}", base + number).parse().ok() };
    sum.filter(|sum| sum.is_finite()).map(Value::Number).ok_or_else(|| Invalid::new("the value is too large"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::Line;
    use super::*;

    fn read(pack: &str) -> Result<Vec<String>, String> {
        let under = "lab".parse().unwrap();
        let now = "2026-03-10T13:00:00Z".parse().unwrap();
        let records = records(pack, Some(&under), now).map_err(|error| error.to_string())?;
        let show = |record: BatchRecord| Line::new(Some(record.node), record.item).to_string();
        records.map(|record| record.map(show).map_err(|error| error.to_string())).collect()
    }

    #[test]
    fn base_fields_hold_until_they_are_set_again() {
        let pack = r#"[{"bn":"meter/","bt":1773147600.5,"bu":"A","bv":0.1,"bs":100},
            {"n":"current","v":0.2,"t":-1.25,"s":5}, {"bn":"door","bt":-60,"u":"/","vb":true,"ut":30,"x":1}]"#;
        let expected = [
            r#"{"node":"lab/meter/current","time":"2026-03-10T12:59:59.250000Z","attributes":{"sum":105,"unit":"A"},"content_type":"text/plain","content":"0.3"}"#,
            r#"{"node":"lab/door","time":"2026-03-10T12:59:00.000000Z","attributes":{"sum":100,"unit":"/","update_time":30},"content_type":"text/plain","content":"true"}"#,
        ];
        assert_eq!(read(pack).unwrap(), expected);
    }

    #[test]
    fn a_base_sum_alone_is_a_sum() {
        let lines = read(r#"[{"bs":7},{"n":"a"},{"n":"b","v":1}]"#).unwrap();
        assert!(lines.len() == 2 && lines.iter().all(|line| line.contains(r#""sum":7"#)), "{lines:?}");
    }

    #[test]
    fn strings_stay_text_and_data_is_decoded() {
        let lines = read(r#"[{"n":"a","vs":"21"},{"n":"b","vd":"-_8"}]"#).unwrap();
        assert!(lines[0].contains(r#""attributes":{"value":"21"}"#), "{}", lines[0]);
        assert!(lines[1].ends_with(r#""content_base64":"+/8="}"#), "{}", lines[1]);
    }

    #[test]
    fn a_bad_record_is_named() {
        for (record, cause) in [
            (r#"{"n":"a"}"#, "none of"),
            (r#"{"v":1,"vb":true}"#, "more than one"),
            (r#"{"v":1,"x_":1}"#, "mandatory"),
            (r#"{"v":1,"bver":11}"#, "version"),
            (r#"{"v":1,"t":1e300}"#, "years"),
            (r#"{"v":1e308,"bv":1e308}"#, "too large"),
            ("7", "an object"),
        ] {
            let error = read(&format!(r#"[{{"v":1}},{record}]"#)).unwrap_err();
            assert!(error.starts_with("line 2: ") && error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_long_base_is_refused_before_it_is_copied() {
        for (label, limit) in [("bn", MAX_NAME_BYTES), ("bu", MAX_UNIT_BYTES), ("u", MAX_UNIT_BYTES)] {
            let pack = |length| format!(r#"[{{"{label}":"{}","v":1}},{{"v":1}}]"#, "/".repeat(length));
            assert_eq!(read(&pack(limit)).unwrap().len(), 2);
            assert_eq!(
                read(&pack(limit + 1)).unwrap_err(),
                format!("line 1: {label} is longer than {limit} bytes")
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..ProptestConfig::default() })]

        #[test]
        fn a_value_without_a_base_keeps_every_digit(number in proptest::num::f64::NORMAL) {
            let pack = format!(r#"[{{"n":"a","v":{number:e}}}]"#);
            let item = records(&pack, None, Time::default()).unwrap().next().unwrap().unwrap().item;
            let added = crate::content::DerivedAttributes::of(&MediaType::text(), None, &item.content.unwrap());
            prop_assume!(number.abs() > 1e-200);
            prop_assert_eq!(&added.attributes["value"], &Value::Number(number));
        }
    }
}
