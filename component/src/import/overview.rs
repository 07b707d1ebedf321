//! What the items of a whole file amount to, and what a user should know before searching them.

use std::collections::BTreeMap;

use ctxstore_schema::content::DerivedAttributes;
use ctxstore_schema::filter::index::spelling;
use ctxstore_schema::{NewItem, NodeName, Time};

/// Shorter content without a list has an attribute for every field, and need not be parsed to see that.
const SURELY_WHOLE_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct Overview {
    /// How many rows give an item.
    pub rows: u64,
    /// How many of them each node gets.
    pub nodes: BTreeMap<NodeName, u64>,
    /// The earliest and the latest time.
    pub span: Option<(Time, Time)>,
    /// The first row with fields that give no attribute, and the sentence about them.
    left_out: Option<(usize, String)>,
    rows_with_left_out: u64,
    /// Attributes that a filter would take for the item's own `id`, `size` and so on.
    shadowed: Vec<String>,
}

impl Overview {
    pub(super) fn observe(&mut self, line: usize, node: NodeName, item: &NewItem) {
        self.rows += 1;
        let count = self.nodes.entry(node).or_default();
        *count += 1;
        let is_first = *count == 1;
        if let Some(time) = item.time {
            self.span =
                Some(self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
        }
        let Some((media, content)) = item.content_type.as_ref().zip(item.content.as_ref()) else { return };
        if !is_first && content.len() <= SURELY_WHOLE_BYTES && !content.contains(&b'[') {
            return;
        }
        let derived = DerivedAttributes::of(media, item.charset.as_deref(), content);
        if let Some(sentence) = derived.left_out() {
            self.rows_with_left_out += 1;
            self.left_out.get_or_insert((line, sentence));
        }
        for name in derived.attributes.keys().chain(item.attributes.keys()).filter(|_| is_first) {
            if !name.contains('.')
                && spelling(name) == format!("attr.{name}")
                && !self.shadowed.contains(name)
            {
                self.shadowed.push(name.clone());
            }
        }
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let left_out = self.left_out.iter().map(|(line, sentence)| match self.rows_with_left_out - 1 {
            0 => format!("Line {line}: {sentence}"),
            more => format!("Line {line} and {more} more: {sentence}"),
        });
        let shadowed =
            self.shadowed.iter().map(|name| format!("To search by the field {name}, write attr.{name}."));
        left_out.chain(shadowed)
    }
}
