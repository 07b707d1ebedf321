//! Readings and messages in words, for people.

use ctxstore_schema::{Item, NodeName, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::model::Node;

const MAX_VALUE_BYTES: usize = 200;
const MAX_NAME_BYTES: usize = 300;
const ESCAPED_IN_LINKS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_');

/// The text, or its start and an ellipsis, in at most `most` bytes.
pub(crate) fn shorten(text: &str, most: usize) -> String {
    if text.len() <= most {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(most.saturating_sub('…'.len_utf8()))])
}

/// A user's text as part of a line, so that it cannot pass for a line of ours.
pub(super) fn one_line(text: &str, most: usize) -> String {
    let breaks = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    shorten(text.trim(), most).replace(breaks, " ")
}

pub(crate) fn name(node: &NodeName) -> String {
    one_line(node.as_str(), MAX_NAME_BYTES)
}

pub(super) fn value(value: &Value) -> String {
    one_line(&value.to_string(), MAX_VALUE_BYTES)
}

/// The unit of the item's `value`, as people write it.
pub(super) fn unit(node: &Node, item: &Item) -> Option<String> {
    let unit = value(item.attributes.get("unit").or(node.config.attributes.get("unit"))?);
    Some(match unit.as_str() {
        "Cel" => "°C".to_owned(),
        "degF" => "°F".to_owned(),
        _ => unit,
    })
}

/// An item's value with its unit, or else the start of its text, or else what kind of content it has.
pub(super) fn content(node: &Node, item: &Item) -> String {
    match (item.attributes.get("value"), item.text(), &item.content_type) {
        (Some(number @ Value::Number(_)), ..) if let Some(unit) = unit(node, item) => {
            format!("{number} {unit}")
        }
        (Some(other), ..) => value(other),
        (None, Some(text), _) => one_line(&text, MAX_VALUE_BYTES),
        (None, None, Some(media)) => format!("{media}, {} bytes", item.size),
        (None, None, None) => {
            let pairs = Vec::from_iter(item.attributes.iter().map(|(key, value)| format!("{key}={value}")));
            one_line(&pairs.join(" "), MAX_VALUE_BYTES)
        }
    }
}

/// `home/freezer: -18 °C`, or what an alert's item says.
pub(crate) fn reading(node: &Node, item: &Item) -> String {
    match super::alert::Change::of_small(item) {
        Some(change) => format!("{}: {}", name(&node.name), one_line(&change.line(), 2 * MAX_NAME_BYTES)),
        None => format!("{}: {}", name(&node.name), content(node, item)),
    }
}

/// The address of a page of the web UI.
pub(super) fn link(base_url: &str, page: &str, name: &str) -> String {
    format!("{base_url}/#/{page}/{}", utf8_percent_encode(name, ESCAPED_IN_LINKS))
}
