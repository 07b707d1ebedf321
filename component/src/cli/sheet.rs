//! Items as the rows of a spreadsheet, and back.
//!
//! A leading apostrophe marks a cell as text: no spreadsheet runs it as a formula, and `import` does not
//! take it for a number.

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::{Invalid, Item, MediaType, NewItem, NodeName, Value};

use super::import::looks_typed;
use super::output::or_blank;

const BEFORE: [&str; 3] = ["node", "id", "time"];
const AFTER: [&str; 7] =
    ["content", "content_type", "size", "published", "publisher", "expires", "caused_by"];
/// Goes before an attribute's name where that alone would mean something else.
const ATTRIBUTE: &str = "attr.";
const PLACE: &str = "location.";

pub(super) struct Columns {
    pub attributes: Vec<String>,
    pub places: Vec<&'static str>,
}

/// One record of CSV. A cell with any separator that spreadsheets use is quoted.
pub(super) fn line(cells: &[String]) -> String {
    let quoted = |cell: &String| match cell.contains([',', ';', '\t', '"', '\n', '\r']) || cell.trim() != cell
    {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.clone(),
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(",")
}

fn is_risky(text: &str) -> bool {
    let formula = ['=', '+', '-', '@', '\'', '＝', '＋', '－', '＠'];
    text.is_empty() || text.starts_with(|c: char| formula.contains(&c) || c.is_whitespace() || c.is_control())
}

/// A cell that is text whatever it holds. A plain number needs no mark, even a negative one.
fn text_cell(text: &str) -> String {
    if is_risky(text) && Value::infer(text).as_number().is_none() {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

fn value_cell(value: &Value) -> String {
    match value {
        Value::Text(text) if is_risky(text) || looks_typed(text.trim()) => format!("'{text}"),
        value => value.to_string(),
    }
}

impl Columns {
    pub fn header(&self) -> Vec<String> {
        let attribute = |key: &String| {
            let taken = BEFORE.iter().chain(&AFTER).any(|name| key.eq_ignore_ascii_case(name));
            let unclear = is_risky(key) || key.starts_with(ATTRIBUTE) || key.starts_with(PLACE);
            if taken || unclear { format!("{ATTRIBUTE}{key}") } else { key.clone() }
        };
        let mut header = Vec::from(BEFORE.map(str::to_owned));
        header.extend(self.attributes.iter().map(attribute));
        header.extend(self.places.iter().map(|field| format!("{PLACE}{field}")));
        header.extend(AFTER.map(str::to_owned));
        header
    }

    pub fn row(&self, item: &Item) -> Vec<String> {
        let mut row = vec![text_cell(item.node.as_str()), text_cell(item.id.as_str()), item.time.to_string()];
        row.extend(self.attributes.iter().map(|key| or_blank(item.attributes.get(key).map(value_cell))));
        let place = |field: &&str| Some(text_cell(&item.location.as_ref()?.get(field)?.to_string()));
        row.extend(self.places.iter().map(|field| or_blank(place(field))));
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

/// Whether a table's header is that of an export.
pub(super) fn is_export(header: &[String]) -> bool {
    BEFORE.iter().chain(&AFTER[..2]).all(|name| header.iter().any(|column| column == name))
}

/// The item in a row of an export, without its time. `typed` reads a cell that has no mark.
pub(super) fn item<E: From<Invalid>>(
    header: &[String],
    cells: &[String],
    typed: impl Fn(usize, &str) -> Result<Value, E>,
) -> Result<(Option<NodeName>, NewItem), E> {
    let (mut node, mut item, mut has_bytes) = (None, NewItem::default(), false);
    for (column, (name, cell)) in
        header.iter().zip(cells).enumerate().filter(|(_, (_, cell))| !cell.is_empty())
    {
        let marked = cell.strip_prefix('\'');
        let text = marked.unwrap_or(cell);
        match name.as_str() {
            "node" => node = Some(text.parse()?),
            "id" => item.id = Some(text.parse()?),
            "content" => item.content = Some(text.to_owned().into()),
            "content_type" => item.content_type = Some(text.parse::<MediaType>()?),
            "size" => has_bytes = text != "0",
            "expires" => item.expires = Some(text.parse()?),
            "caused_by" => {
                let causes = serde_json::from_str(text);
                item.caused_by = causes.map_err(|error| Invalid::new(format!("caused_by: {error}")))?;
            }
            "time" | "published" | "publisher" => {}
            name => match name.strip_prefix(PLACE) {
                Some(field) => item.location.get_or_insert_default().set(field, text)?,
                None => {
                    let value = marked.map_or_else(|| typed(column, text), |text| Ok(Value::text(text)))?;
                    item.attributes.insert(name.strip_prefix(ATTRIBUTE).unwrap_or(name).to_owned(), value);
                }
            },
        }
    }
    match (&item.content_type, &item.content) {
        (_, None) if has_bytes => {
            return Err(Invalid::new("CSV does not hold this item's content; export it as NDJSON").into());
        }
        (Some(_), None) => item.content = Some(Default::default()),
        (Some(media), Some(content)) => {
            let added = DerivedAttributes::of(media, None, content).attributes;
            item.attributes.retain(|key, value| added.get(key) != Some(value));
        }
        (None, _) => {}
    }
    Ok((node, item))
}
