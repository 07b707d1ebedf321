//! Reads a logger's own JSON objects: finds their time, and makes each an item.
//!
//! An object is stored with sorted fields and one spelling of each number, so that a log that was saved again keeps
//! its ids.

use std::collections::BTreeSet;

use ctxstore_schema::{Invalid, MediaType, NewItem, Time, Value};
use serde_json::value::to_raw_value;

use super::columns::is_missing;
use super::error::ImportError;
use super::json_fields::{
    JsonFields, cell, field, fields, json_text, mended_fields, one_level_down, tidy_inside, unquoted_number,
};
use super::json_lists::{self, RowSource};
use super::json_values::Framing;
use super::options::{ColumnKind, ImportOptions};
use super::row::{ParsedRow, node_below, timed};
use super::table::{MAX_COLUMNS, no_such_column};
use super::text::TextFile;
use super::times::{TimeParser, joined, quoted, time_rank};

/// How many levels down a time is found without a flag.
const SEARCHED_LEVELS: usize = 3;

#[derive(Clone)]
pub(super) struct OwnObjects<'a> {
    options: &'a ImportOptions,
    /// The fields that make the time.
    time_names: Vec<String>,
    time_parser: TimeParser<'a>,
    kinds: Vec<(String, ColumnKind)>,
    /// Whether the rows are a table's, in which null is an empty cell.
    is_table: bool,
}

fn time_text(fields: &JsonFields, names: &[String]) -> String {
    let cells: Vec<_> = names.iter().map(|name| cell(fields, name)).collect();
    joined(&cells, &(0..cells.len()).collect::<Vec<_>>())
}

fn names_in(sample: &[JsonFields]) -> Vec<String> {
    sample.iter().flat_map(JsonFields::keys).cloned().collect::<BTreeSet<_>>().into_iter().collect()
}

fn sample_of(source: &RowSource<'_>, text: &mut TextFile<'_>) -> Result<Vec<JsonFields>, ImportError> {
    Ok(source.sample(text)?.into_iter().map(|(_, _, fields)| fields).collect())
}

impl<'a> OwnObjects<'a> {
    /// Points `source` to the field that holds the rows, if the objects themselves are none.
    pub fn detect(
        text: &mut TextFile<'_>,
        source: &mut RowSource<'_>,
        mut sample: Vec<JsonFields>,
        options: &'a ImportOptions,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let mut objects = Self {
            options,
            time_names: Vec::new(),
            time_parser: TimeParser::new(options, now),
            kinds: Vec::new(),
            is_table: false,
        };
        if !options.no_time && !sample.is_empty() {
            objects.time_names = objects.find_time(text, source, &mut sample)?;
        }
        let lacks = |name: &&String| sample.iter().all(|fields| field(fields, name).is_none());
        if let Some(name) = options.node_columns.iter().find(lacks).filter(|_| !sample.is_empty()) {
            return Err(no_such_column(name, &names_in(&sample)));
        }
        objects.is_table = source.list.is_some() || source.framing == Framing::Tuples;
        // ThingSpeak puts every reading in quotes.
        if objects.is_table && sample.first().is_some_and(|fields| fields.contains_key("entry_id")) {
            objects.kinds = (1..=8).map(|n| (format!("field{n}"), ColumnKind::Mixed)).collect();
        }
        objects.kinds.retain(|(name, _)| options.column_kinds.iter().all(|(given, _)| given != name));
        objects.kinds.extend(options.column_kinds.iter().cloned());

        objects.time_names.iter().for_each(|name| objects.time_parser.take_zone_from(name));
        let mut mended = 0;
        for text in source.objects(text.reader()?).filter_map(|object| object.text.ok()) {
            let fields = fields(&text).or_else(|_| mended_fields(&text).inspect(|_| mended += 1));
            if let Ok(fields) = fields {
                objects.time_parser.observe(&time_text(&fields, &objects.time_names));
            }
        }
        notes.extend(source.list.as_ref().map(|path| format!("Rows: {path}")));
        notes.extend(
            (!objects.time_names.is_empty()).then(|| format!("Time: {}", objects.time_names.join(" + "))),
        );
        notes.extend(objects.time_parser.zone_note());
        notes.extend((mended > 0).then(|| format!("Objects in which nan or inf became null: {mended}")));
        notes.extend(objects.quoted_numbers(&sample));
        Ok(objects)
    }

    /// The objects' own time if they have one. Else that of rows inside them, or one further down.
    fn find_time(
        &self,
        text: &mut TextFile<'_>,
        source: &mut RowSource<'_>,
        sample: &mut Vec<JsonFields>,
    ) -> Result<Vec<String>, ImportError> {
        if let Some(names) = self.own_time(sample)? {
            return Ok(names);
        }
        // In a log of many objects, each is a reading, even if it has a list.
        if sample.len() > 1
            && let Some(names) = self.nested_time(sample)?
        {
            return Ok(names);
        }
        json_lists::check_size(&sample[0])?;
        let mut lists = Vec::new();
        for path in json_lists::candidates(&sample[0]).into_iter().filter(|_| source.list.is_none()) {
            let rows = sample_of(&RowSource { list: Some(path.clone()), ..source.clone() }, text)?;
            if self.any_time(&rows) != Ok(None) {
                lists.push(path);
            }
        }
        if lists.len() > 1 {
            let cause = format!("{} all hold rows; choose one with --rows", quoted(&lists));
            return Err(ImportError::ask_which(cause, "rows", lists));
        }
        if let Some(path) = lists.pop() {
            source.list = Some(path);
            *sample = sample_of(source, text)?;
        }
        self.any_time(sample)?.ok_or_else(|| {
            let names = names_in(sample);
            let cause = match self.options.time_columns.as_slice() {
                [] => format!(
                    "no time was found among the fields {}. Give --time-column and perhaps --time-format, or --no-time",
                    quoted(&names)
                ),
                _ => format!("--time-column names none of the fields {}, nor a path such as a.b in them", quoted(&names)),
            };
            ImportError::ask_which(cause, "time-column", names)
        })
    }

    fn any_time(&self, sample: &[JsonFields]) -> Result<Option<Vec<String>>, ImportError> {
        self.own_time(sample)?.map_or_else(|| self.nested_time(sample), |names| Ok(Some(names)))
    }

    fn own_time(&self, sample: &[JsonFields]) -> Result<Option<Vec<String>>, ImportError> {
        let mut names = names_in(sample);
        let is_there = |path: &&String| sample.iter().any(|fields| field(fields, path).is_some());
        names.extend(self.options.time_columns.iter().filter(is_there).cloned());
        self.time_among(names, sample)
    }

    /// Further down, only a field that is called a time counts: a device also reports when it was started.
    fn nested_time(&self, sample: &[JsonFields]) -> Result<Option<Vec<String>>, ImportError> {
        let mut level = sample.to_vec();
        for _ in 0..SEARCHED_LEVELS {
            level = level.iter().map(one_level_down).collect();
            let mut names = names_in(&level);
            names.retain(|path| path.rsplit('.').next().and_then(time_rank).is_some());
            names.truncate(MAX_COLUMNS);
            if let Some(found) = self.time_among(names, &level)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn time_among(
        &self,
        names: Vec<String>,
        sample: &[JsonFields],
    ) -> Result<Option<Vec<String>>, ImportError> {
        let rows: Vec<Vec<_>> =
            sample.iter().map(|fields| names.iter().map(|name| cell(fields, name)).collect()).collect();
        let columns = self.time_parser.columns(&names, &rows)?;
        Ok(columns.map(|columns| columns.into_iter().map(|column| names[column].clone()).collect()))
    }

    /// JSON says what is text, so that stands, but the user may be counting on a chart.
    fn quoted_numbers(&self, sample: &[JsonFields]) -> Option<String> {
        let is_number = |text: String| Value::infer(&text).as_number().is_some();
        let found =
            sample.iter().flatten().filter(|(_, raw)| serde_json::from_str(raw.get()).is_ok_and(is_number));
        let is_settled = |name: &String| {
            self.time_names.contains(name) || self.kinds.iter().any(|(given, _)| given == name)
        };
        let names: BTreeSet<_> = found.map(|(name, _)| name).filter(|name| !is_settled(name)).collect();
        (!names.is_empty()).then(|| {
            format!("Numbers in quotes stay text: {}. --column NAME=number reads them.", quoted(names))
        })
    }

    /// The object, without its time, is the content. `None` for a table's row that has no values.
    pub fn row(&mut self, mut fields: JsonFields) -> Result<Option<ParsedRow>, ImportError> {
        let names = &self.time_names;
        let time =
            (!names.is_empty()).then(|| self.time_parser.read(&time_text(&fields, names))).transpose()?;
        let parts = self.options.node_columns.iter().map(|name| cell(&fields, name));
        let node = node_below(self.options.node.as_ref(), parts)?;
        if self.is_table || names.iter().any(|name| !fields.contains_key(name)) {
            tidy_inside(&mut fields);
        }
        fields.retain(|name, _| !names.contains(name));
        for (name, kind) in &self.kinds {
            convert(&mut fields, name, *kind)?;
        }
        if self.is_table && !fields.is_empty() {
            fields.retain(|_, raw| raw.get() != "null");
            if fields.is_empty() {
                return Ok(None);
            }
        }
        let item = timed(NewItem::new(MediaType::json(), json_text(&fields)?), time);
        Ok(Some(ParsedRow::new(node, item)))
    }
}

fn convert(fields: &mut JsonFields, name: &str, kind: ColumnKind) -> Result<(), ImportError> {
    let Some(raw) = fields.get(name).filter(|raw| raw.get() != "null" || kind == ColumnKind::Skip) else {
        return Ok(());
    };
    let is_quoted = raw.get().starts_with('"');
    let text = cell(fields, name);
    let converted = match (kind, unquoted_number(&text)) {
        (ColumnKind::Skip, _) => None,
        (ColumnKind::Text, _) => to_raw_value(&text).ok(),
        (_, Some(number)) if is_quoted => Some(number),
        (ColumnKind::Number, None) if text.trim().is_empty() || is_missing(text.trim()) => None,
        (ColumnKind::Number, None) if is_quoted => {
            return Err(ImportError::BadRow(format!(
                "{} in the field {name} is not a number",
                Invalid::quote(&text)
            )));
        }
        _ => return Ok(()),
    };
    match converted {
        Some(raw) => fields.insert(name.to_owned(), raw),
        None => fields.remove(name),
    };
    Ok(())
}
