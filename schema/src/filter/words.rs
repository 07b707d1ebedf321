//! What `text()` looks at, and what a word is. The store's index depends on both: they cannot change.

use std::borrow::Cow;

use crate::content::SMALL_CONTENT_BYTES;
use crate::{Item, Value};

/// One character for all cases of a letter.
pub(super) fn fold_case(character: char) -> char {
    match character {
        'ς' => 'σ',
        _ => character.to_lowercase().next().unwrap_or(character),
    }
}

/// Whether the script is written without spaces (Thai, kana, Han), so each character counts as a word.
fn stands_alone(character: char) -> bool {
    matches!(character, '\u{e00}'..='\u{e7f}' | '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

/// The runs of letters and digits, in lower case.
pub fn split(text: &str) -> impl Iterator<Item = String> + '_ {
    let mut characters = text.chars().peekable();
    std::iter::from_fn(move || {
        let first = characters.find(|c| c.is_alphanumeric())?;
        let mut word = String::from(fold_case(first));
        while let Some(next) =
            characters.next_if(|&c| c.is_alphanumeric() && !stands_alone(c) && !stands_alone(first))
        {
            word.push(fold_case(next));
        }
        Some(word)
    })
}

/// The texts of an item: its text attributes, its location's, and small plain content that is no bare value.
pub fn texts(item: &Item) -> Vec<Cow<'_, str>> {
    let attributes = item.attributes.values().filter_map(Value::as_text).map(Cow::from);
    let location =
        item.location.iter().flat_map(|location| location.fields()).filter_map(|(_, value)| match value {
            Value::Text(text) => Some(Cow::from(text)),
            _ => None,
        });
    // The strings of JSON and XML are attributes already, and their markup is not text.
    let is_plain = item.content_type.as_ref().is_some_and(|media| !media.is_json() && !media.is_xml());
    let content = (is_plain && item.size <= SMALL_CONTENT_BYTES as u64).then(|| item.text()).flatten();
    let prose = content.filter(|text| matches!(Value::infer(text.trim()), Value::Text(_)));
    attributes.chain(location).chain(prose).collect()
}
