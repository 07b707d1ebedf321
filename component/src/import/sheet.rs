//! Reads the rows of a CSV export back into items.
//!
//! The columns' names are defined here, and the code that writes an export uses the same ones. A leading
//! apostrophe marks a cell as text, so that it is not taken for a number.

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::{Invalid, MediaType, NewItem, NodeName, Value};

/// The columns before and after those of the attributes and the location.
pub(crate) const LEADING_COLUMNS: [&str; 3] = ["node", "id", "time"];
pub(crate) const TRAILING_COLUMNS: [&str; 7] =
    ["content", "content_type", "size", "published", "publisher", "expires", "caused_by"];
/// Goes before an attribute's name where that alone would mean something else.
pub(crate) const ATTRIBUTE_PREFIX: &str = "attr.";
pub(crate) const LOCATION_PREFIX: &str = "location.";

/// Whether a table's header is that of an export.
pub(super) fn is_export(header: &[String]) -> bool {
    LEADING_COLUMNS
        .iter()
        .chain(&TRAILING_COLUMNS[..2])
        .all(|name| header.iter().any(|column| column == name))
}

/// The item in a row of an export, without its time. `typed` reads a cell that has no mark.
pub(super) fn item<E: From<Invalid>>(
    header: &[String],
    cells: &[String],
    typed: impl Fn(usize, &str) -> Result<Value, E>,
) -> Result<(Option<NodeName>, NewItem), E> {
    let mut node = None;
    let mut item = NewItem::default();
    let mut has_bytes = false;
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
            name => match name.strip_prefix(LOCATION_PREFIX) {
                Some(field) => item.location.get_or_insert_default().set(field, text)?,
                None => {
                    let value = marked.map_or_else(|| typed(column, text), |text| Ok(Value::text(text)))?;
                    item.attributes
                        .insert(name.strip_prefix(ATTRIBUTE_PREFIX).unwrap_or(name).to_owned(), value);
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

/// Whether a spreadsheet could take the text for a formula, or change it.
pub(crate) fn is_risky(text: &str) -> bool {
    let formula = ['=', '+', '-', '@', '\'', '＝', '＋', '－', '＠'];
    text.is_empty() || text.starts_with(|c: char| formula.contains(&c) || c.is_whitespace() || c.is_control())
}

/// A cell that is text whatever it holds. A plain number needs no mark, even a negative one.
pub(crate) fn text_cell(text: &str) -> String {
    if is_risky(text) && Value::infer(text).as_number().is_none() {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}
