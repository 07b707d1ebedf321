//! A JSON object as its fields, each with the digits it was written in.

use std::collections::BTreeMap;

use ctxstore_schema::Value;
use ctxstore_schema::content::repair_json;
use serde_json::value::{RawValue, to_raw_value};

use super::columns::composed;
use super::error::ImportError;

/// How deep a dotted path may lead.
const MAX_DEPTH: usize = 16;
/// Taken apart, a field needs many times the memory of its text.
const MAX_TIDIED_BYTES: usize = 1 << 20;

pub(super) type JsonFields = BTreeMap<String, Box<RawValue>>;

pub(super) fn fields(text: &str) -> Result<JsonFields, ImportError> {
    if !text.starts_with('{') {
        return Err(ImportError::BadRow("it is not a JSON object".to_owned()));
    }
    serde_json::from_str(text).map_err(|error| {
        // The parser's line counts from the object's start, which would contradict ours.
        let message = error.to_string();
        let cause = match message.split(" at line ").next().unwrap_or_default() {
            _ if text.contains("NaN") || text.contains("Infinity") => "it has no NaN or Infinity; write null",
            cause => cause,
        };
        ImportError::BadRow(format!("it is not valid JSON: {cause}"))
    })
}

/// Like [`fields`], but a failed reading, printed as `nan` or `inf`, becomes null.
pub(super) fn mended_fields(text: &str) -> Result<JsonFields, ImportError> {
    fields(text).or_else(|error| repair_json(text).map_or(Err(error), |text| fields(&text)))
}

/// The field with this name, or else at this dotted path.
pub(super) fn field(fields: &JsonFields, path: &str) -> Option<Box<RawValue>> {
    fields.get(path).cloned().or_else(|| {
        path.match_indices('.').take(MAX_DEPTH).find_map(|(dot, _)| {
            let inner = serde_json::from_str(fields.get(&path[..dot])?.get()).ok()?;
            field(&inner, &path[dot + 1..]).filter(|_| path.matches('.').count() <= MAX_DEPTH)
        })
    })
}

/// The fields of the objects among these fields, by dotted path.
pub(super) fn one_level_down(outer: &JsonFields) -> JsonFields {
    let objects = outer.iter().filter(|(name, _)| name.len() <= 255);
    let objects = objects.filter_map(|(name, raw)| Some((name, fields(raw.get()).ok()?)));
    objects
        .flat_map(|(name, inner)| {
            inner.into_iter().take(1000).map(move |(key, raw)| (format!("{name}.{key}"), raw))
        })
        .collect()
}

/// A field as a cell of a table would have it.
pub(super) fn cell(fields: &JsonFields, path: &str) -> String {
    match field(fields, path).as_deref().map(RawValue::get) {
        None | Some("null") => String::new(),
        Some(raw) => serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned()),
    }
}

/// The number that a text spells, as JSON.
pub(super) fn unquoted_number(text: &str) -> Option<Box<RawValue>> {
    to_raw_value(&Value::Number(Value::infer(text.trim()).as_number()?)).ok()
}

pub(super) fn json_text(fields: &JsonFields) -> Result<String, ImportError> {
    let plain = fields.iter().map(|(name, raw)| (name, respelled(raw).unwrap_or_else(|| raw.clone())));
    let text = serde_json::to_string(&plain.collect::<BTreeMap<_, _>>())
        .map_err(|error| ImportError::BadRow(error.to_string()))?;
    // In valid JSON a line break is only white space.
    Ok(text.replace(['\n', '\r'], ""))
}

/// Sorts and respells the objects and lists inside the fields too, so that a file which was indented keeps its ids.
/// It is only for the kinds of file that the first release did not read, whose ids would change.
pub(super) fn tidy_inside(fields: &mut JsonFields) {
    let small = fields.values_mut().filter(|raw| raw.get().len() <= MAX_TIDIED_BYTES);
    small.for_each(|raw| tidy(raw, MAX_DEPTH));
}

fn tidy(raw: &mut Box<RawValue>, depth: usize) {
    let tidied = match raw.get().as_bytes().first() {
        _ if depth == 0 => None,
        Some(b'{') => serde_json::from_str::<JsonFields>(raw.get()).ok().and_then(|mut fields| {
            fields.values_mut().for_each(|raw| tidy(raw, depth - 1));
            to_raw_value(&fields).ok()
        }),
        Some(b'[') => serde_json::from_str::<Vec<Box<RawValue>>>(raw.get()).ok().and_then(|mut entries| {
            entries.iter_mut().for_each(|raw| tidy(raw, depth - 1));
            to_raw_value(&entries).ok()
        }),
        _ => respelled(raw),
    };
    if let Some(tidied) = tidied {
        *raw = tidied;
    }
}

/// One spelling for `22.0` and `2.2e1`, and for accents, so that a log that was saved again is recognised.
/// `None` leaves the value as it is, such as a number with more digits than a float keeps.
fn respelled(raw: &RawValue) -> Option<Box<RawValue>> {
    if let Ok(text) = serde_json::from_str::<String>(raw.get()) {
        return to_raw_value(&composed(&text)).ok();
    }
    let number =
        raw.get().parse::<f64>().ok().filter(|number| number.is_normal() && raw.get().len() <= 15)?;
    to_raw_value(&Value::Number(number)).ok()
}
