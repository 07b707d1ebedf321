//! Reads the history that Home Assistant's API gives: a list of states for each entity.
//!
//! Every state is in quotes, so each entity's states decide whether it has numbers. With `minimal_response`, only
//! the first state of a list names its entity.

use std::collections::HashMap;

use ctxstore_schema::{MediaType, NewItem, Time};

use super::columns::is_missing;
use super::error::ImportError;
use super::json_fields::{JsonFields, cell, json_text, mended_fields, tidy_inside, unquoted_number};
use super::json_lists::RowSource;
use super::json_values::Framing;
use super::options::ImportOptions;
use super::row::{ParsedRow, node_below};
use super::text::TextFile;
use super::times::TimeParser;

/// The columns of its history, as CSV and as JSON. The first names the node.
pub(super) const COLUMNS: [&str; 3] = ["entity_id", "state", "last_changed"];

#[derive(Clone)]
pub(super) struct History<'a> {
    options: &'a ImportOptions,
    time_parser: TimeParser<'a>,
    /// For each entity, how many more of its states are numbers than words.
    entities: HashMap<String, i64>,
    entity: String,
}

impl<'a> History<'a> {
    /// Plain objects with one time, or with the time that a flag names, are read as any logger's.
    pub fn is_in(sample: &[JsonFields], framing: Framing, options: &ImportOptions) -> bool {
        sample.first().is_some_and(|first| {
            let has_two_times = first.contains_key("last_updated") && options.time_columns.is_empty();
            COLUMNS.iter().all(|name| first.contains_key(*name))
                && (framing == Framing::Nested || has_two_times)
                && options.format.is_none()
                && !options.no_time
        })
    }

    pub fn detect(
        text: &mut TextFile<'_>,
        source: &RowSource<'_>,
        options: &'a ImportOptions,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let time_parser = TimeParser::new(options, now);
        let mut history = Self { options, time_parser, entities: HashMap::new(), entity: String::new() };
        for object in source.objects(text.reader()?) {
            let Ok(mut fields) = object.text.and_then(|text| mended_fields(&text)) else { continue };
            if history.name_entity(&mut fields, object.place).is_ok() {
                let state = cell(&fields, "state");
                let vote =
                    if unquoted_number(&state).is_some() { 1 } else { -i64::from(!is_missing(&state)) };
                *history.entities.entry(history.entity.clone()).or_default() += vote;
            }
        }
        history.entity.clear();
        let nodes = if history.entities.len() > 1 { ", with a node for each entity" } else { "" };
        notes.push(format!("Read as Home Assistant's history{nodes}"));
        Ok(history)
    }

    fn name_entity(&mut self, fields: &mut JsonFields, place: usize) -> Result<(), ImportError> {
        if fields.contains_key("entity_id") || place <= 1 {
            self.entity = cell(fields, "entity_id");
        }
        if self.entity.is_empty() || self.entity.len() > 255 {
            return Err(ImportError::BadRow("it has no entity_id of 1 to 255 bytes".to_owned()));
        }
        fields.extend(serde_json::value::to_raw_value(&self.entity).map(|raw| ("entity_id".to_owned(), raw)));
        Ok(())
    }

    /// `None` where an entity with numbers was unavailable.
    pub fn row(&mut self, mut fields: JsonFields, place: usize) -> Result<Option<ParsedRow>, ImportError> {
        self.name_entity(&mut fields, place)?;
        // `last_updated` also moves when only an attribute changes.
        let own = if fields.contains_key("last_updated") { "last_updated" } else { "last_changed" };
        let time_name = self.options.time_columns.first().map_or(own, String::as_str);
        let time = self.time_parser.read(&cell(&fields, time_name))?;
        let parts = match self.options.node_columns.as_slice() {
            [] if self.entities.len() > 1 => vec![self.entity.clone()],
            names => names.iter().map(|name| cell(&fields, name)).collect(),
        };
        if self.entities.get(&self.entity).is_some_and(|votes| *votes >= 0) {
            let state = cell(&fields, "state");
            if is_missing(&state) {
                return Ok(None);
            }
            fields.extend(unquoted_number(&state).map(|number| ("state".to_owned(), number)));
        }
        fields.retain(|name, _| !name.starts_with("last_") && name != "context");
        tidy_inside(&mut fields);
        let item = NewItem::new(MediaType::json(), json_text(&fields)?).with_time(time);
        Ok(Some(ParsedRow::new(node_below(self.options.node.as_ref(), parts)?, item)))
    }
}
