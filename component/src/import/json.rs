//! Reads JSON logs: items as `export` writes them, a logger's own objects, or SenML.
//!
//! The first objects decide the dialect for the whole file. A logger's object is stored with sorted fields
//! and one spelling of each number, so that a log that was saved again keeps its ids. A broken SenML record
//! that may hold base fields is fatal, because the records after it depend on them.

use std::collections::{BTreeMap, BTreeSet};

use ctxstore_schema::batch::{Line, senml};
use ctxstore_schema::{MediaType, NewItem, NodeName, Time, Value};
use serde_json::value::{RawValue, to_raw_value};

use super::columns::composed;
use super::error::ImportError;
use super::json_values::{Framing, JsonObject};
use super::options::{FileFormat, ImportOptions};
use super::row::{ParsedRow, ParsedRows};
use super::text::TextFile;
use super::times::{TimeParser, joined, quoted};

const SAMPLE_OBJECTS: usize = 30;
const SENML_BASES: [&str; 6] = ["bn", "bt", "bu", "bv", "bs", "bver"];
const SENML_OTHERS: [&str; 9] = ["n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"];

/// An object's fields by name, each with the digits it was written in.
type JsonFields = BTreeMap<String, Box<RawValue>>;

enum JsonDialect<'a> {
    Items,
    /// With the fields that make the time.
    Objects(Vec<String>, TimeParser<'a>),
    Senml {
        under: Option<&'a NodeName>,
        sent: Option<Time>,
    },
}

pub(super) struct JsonReader<'a> {
    framing: Framing,
    dialect: JsonDialect<'a>,
}

fn fields(text: &str) -> Result<JsonFields, ImportError> {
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

/// A field as a cell of a table would have it.
fn cell(fields: &JsonFields, name: &str) -> String {
    match fields.get(name).map(|raw| raw.get()) {
        None | Some("null") => String::new(),
        Some(raw) => serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned()),
    }
}

fn time_text(fields: &JsonFields, names: &[String]) -> String {
    let cells: Vec<_> = names.iter().map(|name| cell(fields, name)).collect();
    joined(&cells, &(0..cells.len()).collect::<Vec<_>>())
}

fn is_senml(first: &JsonFields) -> bool {
    let is_label =
        |name: &String| SENML_BASES.contains(&name.as_str()) || SENML_OTHERS.contains(&name.as_str());
    first.contains_key("bn") || first.keys().all(is_label)
}

/// Whether an object is an item, rather than a logger's that happens to have an `id` or a `time`.
fn is_item(text: &str, fields: &JsonFields) -> bool {
    let has = |name: &str| fields.contains_key(name);
    let has_item_fields = ["content", "content_base64", "content_type", "attributes"].into_iter().any(has)
        || (has("node") && has("id"));
    // A listed item whose content was left out is an item too, if a bad one.
    has_item_fields && (has("content_url") || text.parse::<Line>().is_ok())
}

impl<'a> JsonReader<'a> {
    pub fn detect(
        text: &mut TextFile<'_>,
        framing: Framing,
        options: &'a ImportOptions,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let mut sample = Vec::new();
        let mut bytes = 0;
        let mut dialect = None;
        for object in framing.objects(text.reader()?).take(SAMPLE_OBJECTS) {
            let Some((text, fields)) =
                object.text.ok().and_then(|text| fields(&text).ok().map(|it| (text, it)))
            else {
                continue;
            };
            dialect = match options.format {
                None if sample.is_empty() && object.place > 0 && is_senml(&fields) => Some(FileFormat::Senml),
                None | Some(FileFormat::Ndjson) if is_item(&text, &fields) => Some(FileFormat::Ndjson),
                _ => None,
            };
            bytes += text.len();
            sample.push(fields);
            if dialect.is_some() || bytes > 1 << 20 {
                break;
            }
        }
        let dialect = match dialect.or(options.format.filter(|&format| format == FileFormat::Senml)) {
            Some(FileFormat::Senml) => {
                JsonDialect::Senml { under: options.node.as_ref(), sent: options.sent }
            }
            Some(_) => JsonDialect::Items,
            None => {
                let mut time_parser = TimeParser::new(options, now);
                let names = if options.no_time || sample.is_empty() {
                    Vec::new()
                } else {
                    time_fields(&sample, &time_parser)?
                };
                names.iter().for_each(|name| time_parser.take_zone_from(name));
                for fields in
                    framing.objects(text.reader()?).filter_map(|object| fields(&object.text.ok()?).ok())
                {
                    time_parser.observe(&time_text(&fields, &names));
                }
                notes.extend((!names.is_empty()).then(|| format!("Time: {}", names.join(" + "))));
                notes.extend(quoted_numbers(&sample, &names));
                JsonDialect::Objects(names, time_parser)
            }
        };
        Ok(Self { framing, dialect })
    }

    pub fn rows<'b>(&'b self, text: &'b mut TextFile<'_>) -> Result<ParsedRows<'b>, ImportError> {
        type ParseObject<'b> = Box<dyn FnMut(&str, usize) -> Result<Option<ParsedRow>, ImportError> + 'b>;
        let mut read: ParseObject<'b> = match &self.dialect {
            JsonDialect::Items => Box::new(|text, _| {
                let Line { node, item, .. } = text.parse()?;
                Ok(Some(ParsedRow { node, item }))
            }),
            JsonDialect::Objects(names, time_parser) => {
                let mut time_parser = time_parser.clone();
                Box::new(move |text, _| own_object(fields(text)?, names, &mut time_parser).map(Some))
            }
            &JsonDialect::Senml { under, sent } => {
                let mut bases = JsonFields::new();
                Box::new(move |text, place| {
                    if place == 1 {
                        bases.clear();
                    }
                    let fields = fields(text)
                        .map_err(|error| if text.contains("\"b") { bases_lost(&error) } else { error });
                    senml_record(fields?, &mut bases, under, sent)
                })
            }
        };
        let rows =
            self.framing.objects(text.reader()?).filter_map(move |JsonObject { line, place, text }| {
                let is_senml_record = place > 0 && matches!(self.dialect, JsonDialect::Senml { .. });
                let text = text.map_err(|error| if is_senml_record { bases_lost(&error) } else { error });
                let row = text.and_then(|text| read(&text, place)).map_err(|error| match error {
                    ImportError::BadRow(cause) if place > 0 => {
                        ImportError::BadRow(format!("record {place}: {cause}"))
                    }
                    error => error,
                });
                Some((line, row.transpose()?))
            });
        Ok(Box::new(rows))
    }
}

fn time_fields(sample: &[JsonFields], time_parser: &TimeParser<'_>) -> Result<Vec<String>, ImportError> {
    let names: BTreeSet<_> = sample.iter().flat_map(JsonFields::keys).collect();
    let names: Vec<_> = names.into_iter().cloned().collect();
    let rows: Vec<Vec<_>> =
        sample.iter().map(|fields| names.iter().map(|name| cell(fields, name)).collect()).collect();
    let columns = time_parser.columns(&names, &rows)?.ok_or_else(|| {
        let advice = "Give --time-column and perhaps --time-format, or --no-time";
        ImportError::ask_which(
            format!("no time was found among the fields {}. {advice}", quoted(&names)),
            "time-column",
            &names,
        )
    })?;
    Ok(columns.into_iter().map(|column| names[column].clone()).collect())
}

/// JSON says what is text, so that stands, but the user may be counting on a chart.
fn quoted_numbers(sample: &[JsonFields], time_names: &[String]) -> Option<String> {
    let is_number = |text: String| Value::infer(&text).as_number().is_some();
    let found =
        sample.iter().flatten().filter(|(_, raw)| serde_json::from_str(raw.get()).is_ok_and(is_number));
    let names: BTreeSet<_> = found.map(|(name, _)| name).filter(|name| !time_names.contains(name)).collect();
    (!names.is_empty()).then(|| format!("Numbers in quotes stay text: {}", quoted(names)))
}

fn json_text(fields: &JsonFields) -> Result<String, ImportError> {
    let plain = fields.iter().map(|(name, raw)| (name, respelled(raw).unwrap_or_else(|| raw.clone())));
    let text = serde_json::to_string(&plain.collect::<BTreeMap<_, _>>())
        .map_err(|error| ImportError::BadRow(error.to_string()))?;
    // In valid JSON a line break is only white space.
    Ok(text.replace(['\n', '\r'], ""))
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

/// The object, without its time, is the content.
fn own_object(
    mut fields: JsonFields,
    time_names: &[String],
    time_parser: &mut TimeParser<'_>,
) -> Result<ParsedRow, ImportError> {
    let time =
        (!time_names.is_empty()).then(|| time_parser.read(&time_text(&fields, time_names))).transpose()?;
    fields.retain(|name, _| !time_names.contains(name));

    let mut item = NewItem::new(MediaType::json(), json_text(&fields)?);
    item.time = time;
    Ok(ParsedRow { node: None, item })
}

fn bases_lost(error: &ImportError) -> ImportError {
    ImportError::Fatal(format!("{error}. The records after it may depend on its base fields"))
}

/// Reads one record as a pack of its own, with the base fields in force.
fn senml_record(
    mut fields: JsonFields,
    bases: &mut JsonFields,
    under: Option<&NodeName>,
    sent: Option<Time>,
) -> Result<Option<ParsedRow>, ImportError> {
    bases.extend(fields.extract_if(.., |name, _| SENML_BASES.contains(&name.as_str())));
    fields.extend(bases.clone());
    let pack = format!("[{}]", json_text(&fields)?);
    let Some(record) = senml::records(&pack, under, sent.unwrap_or_default())?.next() else {
        return Ok(None);
    };
    let record = record.map_err(|bad| ImportError::from(bad.cause))?;
    let seconds: f64 = ["bt", "t"].iter().filter_map(|name| cell(&fields, name).parse::<f64>().ok()).sum();
    if seconds < senml::FIRST_ABSOLUTE_TIME && sent.is_none() {
        let advice = "Give that moment with --sent, such as --sent 2026-03-10T13:00:00Z";
        return Err(ImportError::ask_which(
            format!("the record's time counts from when the pack was sent. {advice}"),
            "sent",
            [""; 0],
        ));
    }
    Ok(Some(ParsedRow { node: Some(record.node), item: record.item }))
}
