//! Writes items as the rows of a spreadsheet, which `crate::import::sheet` reads back.
//!
//! A leading apostrophe marks a cell as text: no spreadsheet runs it as a formula, and the importer does
//! not take it for a number.

use ctxstore_schema::{Item, Value};

use super::output::or_blank;
use crate::import::looks_typed;
use crate::import::sheet::{
    ATTRIBUTE_PREFIX, LEADING_COLUMNS, LOCATION_PREFIX, TRAILING_COLUMNS, is_risky, text_cell,
};

pub(super) struct ExportColumns {
    pub attributes: Vec<String>,
    pub location_fields: Vec<&'static str>,
}

fn value_cell(value: &Value) -> String {
    match value {
        Value::Text(text) if is_risky(text) || looks_typed(text.trim()) => format!("'{text}"),
        value => value.to_string(),
    }
}

impl ExportColumns {
    pub fn header(&self) -> Vec<String> {
        let attribute = |key: &String| {
            let taken =
                LEADING_COLUMNS.iter().chain(&TRAILING_COLUMNS).any(|name| key.eq_ignore_ascii_case(name));
            let unclear =
                is_risky(key) || key.starts_with(ATTRIBUTE_PREFIX) || key.starts_with(LOCATION_PREFIX);
            if taken || unclear { format!("{ATTRIBUTE_PREFIX}{key}") } else { key.clone() }
        };
        let mut header = Vec::from(LEADING_COLUMNS.map(str::to_owned));
        header.extend(self.attributes.iter().map(attribute));
        header.extend(self.location_fields.iter().map(|field| format!("{LOCATION_PREFIX}{field}")));
        header.extend(TRAILING_COLUMNS.map(str::to_owned));
        header
    }

    pub fn row(&self, item: &Item) -> Vec<String> {
        let mut row = vec![text_cell(item.node.as_str()), text_cell(item.id.as_str()), item.time.to_string()];
        row.extend(self.attributes.iter().map(|key| or_blank(item.attributes.get(key).map(value_cell))));
        let place = |field: &&str| Some(text_cell(&item.location.as_ref()?.get(field)?.to_string()));
        row.extend(self.location_fields.iter().map(|field| or_blank(place(field))));
        row.extend([
            or_blank(item.text().map(|text| text_cell(&text))),
            or_blank(item.content_type.as_ref().map(|media| text_cell(media.as_str()))),
            item.size.to_string(),
            item.published.to_string(),
            text_cell(item.publisher.as_str()),
            or_blank(item.expires),
            or_blank(serde_json::to_string(&item.caused_by).ok().filter(|_| !item.caused_by.is_empty())),
        ]);
        row
    }
}
