//! Parts of messages.

use std::fmt::Display;

const MAX_LISTED: usize = 10;

/// `1 node`, `2 nodes`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The first few, and how many more there are.
pub(crate) fn list(all: impl IntoIterator<Item = impl Display>) -> String {
    let mut all = all.into_iter();
    let first: Vec<_> = all.by_ref().take(MAX_LISTED).map(|each| each.to_string()).collect();
    match all.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// The word by which JSON names an enum's value.
pub(super) fn word(value: impl serde::Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}
