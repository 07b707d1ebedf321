//! Gives a JSON file's rows as objects, also where they stand in a field or are lists themselves.
//!
//! The rows in a field are a list, as in `{"feeds": [...]}`, or columns, as in `{"hourly": {"time": [...], ...}}`.

use std::collections::BTreeMap;

use ctxstore_schema::content::repair_json;
use ctxstore_schema::{Invalid, MAX_ATTRIBUTE_KEY_BYTES};
use serde_json::value::RawValue;

use super::error::ImportError;
use super::json_fields::{JsonFields, field, mended_fields, one_level_down};
use super::json_values::{Framing, JsonObject};
use super::table::MAX_COLUMNS;
use super::text::{TextFile, TextReader};

const SAMPLE_OBJECTS: usize = 30;
const SAMPLE_BYTES: usize = 1 << 20;
/// How many levels down a list is found without a flag.
const SEARCHED_LEVELS: usize = 3;
const MAX_CANDIDATES: usize = 20;
/// A list is held in memory, where a small value takes many times its text.
const MAX_VALUES: usize = 4_000_000;

type Texts = Box<dyn Iterator<Item = String>>;

#[derive(Clone)]
pub(super) struct RowSource<'a> {
    pub framing: Framing,
    /// The dotted path of the field that holds the rows.
    pub list: Option<String>,
    /// The names of the entries of a row that is a list.
    pub names: &'a [String],
}

impl RowSource<'_> {
    pub fn objects<'b>(&'b self, reader: TextReader<'b>) -> Box<dyn Iterator<Item = JsonObject> + 'b> {
        let outer = self.framing.objects(reader);
        let rows: Box<dyn Iterator<Item = JsonObject>> = match &self.list {
            Some(path) => Box::new(outer.flat_map(move |object| rows_in(object, path))),
            None if self.framing == Framing::Tuples => outer,
            None => return outer,
        };
        Box::new(rows.map(|row| JsonObject { text: row.text.and_then(|text| self.named(text)), ..row }))
    }

    /// The first rows that can be read, each with its place in its list and its text.
    pub fn sample(&self, text: &mut TextFile<'_>) -> Result<Vec<(usize, String, JsonFields)>, ImportError> {
        let mut sample = Vec::new();
        let mut bytes = 0;
        for JsonObject { place, text, .. } in self.objects(text.reader()?).take(SAMPLE_OBJECTS) {
            let Ok(text) = text else { continue };
            let Ok(fields) = mended_fields(&text) else { continue };
            bytes += text.len();
            sample.push((place, text, fields));
            if bytes > SAMPLE_BYTES {
                break;
            }
        }
        Ok(sample)
    }

    /// A row that is a list, as an object: `[TIME, 19.5]` has the fields `time` and `value`.
    fn named(&self, text: String) -> Result<String, ImportError> {
        if !text.starts_with('[') {
            return Ok(text);
        }
        if has_more_values(&text, MAX_COLUMNS) {
            return Err(ImportError::BadRow(format!("it has more than {MAX_COLUMNS} entries")));
        }
        let text = repair_json(&text).unwrap_or(text);
        let entries: Vec<&RawValue> = serde_json::from_str(&text)
            .map_err(|_| ImportError::BadRow("it is not a valid JSON list".to_owned()))?;
        if !self.names.is_empty() && entries.len() != self.names.len() {
            let cause = format!("it has {} entries, and --names has {}", entries.len(), self.names.len());
            return Err(ImportError::BadRow(cause));
        }
        let name = |at: usize| match (self.names.get(at), at) {
            (Some(name), _) => name.clone(),
            (None, 0) => "time".to_owned(),
            (None, 1) => "value".to_owned(),
            (None, _) => format!("value_{at}"),
        };
        let fields: BTreeMap<_, _> =
            entries.iter().enumerate().map(|(at, entry)| (name(at), entry)).collect();
        serde_json::to_string(&fields).map_err(|error| ImportError::BadRow(error.to_string()))
    }
}

/// Goes by the commas, which spares parsing it.
fn has_more_values(json: &str, most: usize) -> bool {
    json.len() > most && json.matches(',').count() >= most
}

/// Refuses an object whose lists are too long to be searched for rows.
pub(super) fn check_size(object: &JsonFields) -> Result<(), ImportError> {
    match object.values().any(|raw| has_more_values(raw.get(), MAX_VALUES)) {
        true => Err(ImportError::Fatal(format!(
            "a field has more than {MAX_VALUES} values; write its rows one to a line"
        ))),
        false => Ok(()),
    }
}

fn rows_in(JsonObject { line, text, .. }: JsonObject, path: &str) -> Box<dyn Iterator<Item = JsonObject>> {
    let rows = text.and_then(|text| {
        let fields = mended_fields(&text)?;
        check_size(&fields)?;
        let rows = field(&fields, path).and_then(|raw| texts_of(&raw));
        rows.ok_or_else(|| ImportError::BadRow(format!("it has no list of rows in {}", Invalid::quote(path))))
    });
    match rows {
        Ok(rows) => {
            Box::new(rows.zip(1..).map(move |(text, place)| JsonObject { line, place, text: Ok(text) }))
        }
        Err(error) => Box::new(std::iter::once(JsonObject { line, place: 0, text: Err(error) })),
    }
}

/// The rows of a list, or of an object of equally long lists.
fn texts_of(raw: &RawValue) -> Option<Texts> {
    if let Ok(rows) = serde_json::from_str::<Vec<Box<RawValue>>>(raw.get()) {
        return Some(Box::new(rows.into_iter().map(|row| row.get().to_owned())));
    }
    let columns: BTreeMap<String, Vec<Box<RawValue>>> = serde_json::from_str(raw.get()).ok()?;
    let length = columns.values().next()?.len();
    if columns.iter().any(|(name, column)| column.len() != length || name.len() > MAX_ATTRIBUTE_KEY_BYTES) {
        return None;
    }
    Some(Box::new((0..length).map(move |at| {
        let row: BTreeMap<_, _> = columns.iter().map(|(name, column)| (name, &column[at])).collect();
        serde_json::to_string(&row).unwrap_or_default()
    })))
}

/// The paths of an object's fields that may hold rows.
pub(super) fn candidates(object: &JsonFields) -> Vec<String> {
    let levels = std::iter::successors(Some(object.clone()), |level| Some(one_level_down(level)));
    let holds_rows = |raw: &RawValue| {
        texts_of(raw).and_then(|mut rows| rows.next()).is_some_and(|row| row.starts_with(['{', '[']))
    };
    let fields = levels.take(SEARCHED_LEVELS).flatten();
    fields.filter(|(_, raw)| holds_rows(raw)).map(|(path, _)| path).take(MAX_CANDIDATES).collect()
}
