//! Reads JSON logs: items as `export` writes them, SenML, Home Assistant's history, or a logger's own objects.
//!
//! The first objects decide the dialect for the whole file. A broken SenML record that may hold base fields is
//! fatal, because the records after it depend on them.

use ctxstore_schema::batch::{Line, senml};
use ctxstore_schema::{NodeName, Time};

use super::error::ImportError;
use super::home_assistant::History;
use super::json_fields::{JsonFields, cell, fields, json_text, mended_fields};
use super::json_lists::RowSource;
use super::json_objects::OwnObjects;
use super::json_values::{Framing, JsonObject};
use super::options::{FileFormat, ImportOptions};
use super::row::{ParsedRow, ParsedRows};
use super::text::TextFile;

const SENML_BASES: [&str; 6] = ["bn", "bt", "bu", "bv", "bs", "bver"];
const SENML_OTHERS: [&str; 9] = ["n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"];

enum JsonDialect<'a> {
    Items,
    Objects(OwnObjects<'a>),
    History(History<'a>),
    Senml { under: Option<&'a NodeName>, sent: Option<Time> },
}

pub(super) struct JsonReader<'a> {
    source: RowSource<'a>,
    dialect: JsonDialect<'a>,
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
        let mut source = RowSource { framing, list: options.rows.clone(), names: &options.names };
        let mut sample = Vec::new();
        let mut format = None;
        for (place, text, fields) in source.sample(text)? {
            format = match options.format {
                _ if framing == Framing::Tuples => None,
                None if sample.is_empty() && place > 0 && is_senml(&fields) => Some(FileFormat::Senml),
                None | Some(FileFormat::Ndjson) if is_item(&text, &fields) => Some(FileFormat::Ndjson),
                _ => None,
            };
            sample.push(fields);
            if format.is_some() {
                break;
            }
        }
        let dialect = match format.or(options.format.filter(|&format| format == FileFormat::Senml)) {
            Some(FileFormat::Senml) => {
                JsonDialect::Senml { under: options.node.as_ref(), sent: options.sent }
            }
            Some(_) => JsonDialect::Items,
            None if History::is_in(&sample, framing, options) => {
                JsonDialect::History(History::detect(text, &source, options, now, notes)?)
            }
            None => JsonDialect::Objects(OwnObjects::detect(text, &mut source, sample, options, now, notes)?),
        };
        Ok(Self { source, dialect })
    }

    /// Whether the objects have fields that a flag can name.
    pub fn has_own_fields(&self) -> bool {
        matches!(self.dialect, JsonDialect::Objects(_) | JsonDialect::History(_))
    }

    pub fn rows<'b>(&'b self, text: &'b mut TextFile<'_>) -> Result<ParsedRows<'b>, ImportError> {
        type ParseObject<'b> = Box<dyn FnMut(&str, usize) -> Result<Option<ParsedRow>, ImportError> + 'b>;
        let mut read: ParseObject<'b> = match &self.dialect {
            JsonDialect::Items => Box::new(|text, _| {
                let Line { node, item, .. } = text.parse()?;
                Ok(Some(ParsedRow::new(node, item)))
            }),
            JsonDialect::Objects(objects) => {
                let mut objects = objects.clone();
                Box::new(move |text, _| objects.row(mended_fields(text)?))
            }
            JsonDialect::History(history) => {
                let mut history = history.clone();
                Box::new(move |text, place| history.row(mended_fields(text)?, place))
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
        let rows = self.source.objects(text.reader()?).filter_map(move |JsonObject { line, place, text }| {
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
    Ok(Some(ParsedRow::new(Some(record.node), record.item)))
}
