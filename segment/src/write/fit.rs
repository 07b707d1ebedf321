//! Tries an item against a template that exists, which is much faster than drafting one.
//!
//! An item fits only if the template and the cells give back all of it, bit for bit.

use ctxstore_schema::Value;

use crate::ItemView;
use crate::content::decimal::Decimal;
use crate::content::stamp::Stamp;
use crate::content::{Cell, Kind, Type};
use crate::template::{Field, Source, Template};

/// A template, and the kind of each of its slots.
pub(super) struct Shape {
    pub template: Template,
    pub kinds: Vec<Kind>,
}

impl Shape {
    /// Fills `cells` with one for each slot, if the item fits.
    pub fn fit<'a>(&self, view: &ItemView<'a>, cells: &mut Vec<Cell<'a>>) -> Option<()> {
        let template = &self.template;
        let item = view.item;
        cells.clear();
        holds(
            template.attributes.len() == item.attributes.len()
                && template.content_type == item.content_type
                && template.charset == item.charset
                && template.explicit_keys == view.explicit_keys
                && template.explicit_location == view.explicit_location
                && template.literals.is_empty() == item.content.is_none()
                && template.location.is_some() == item.location.is_some()
                && template.extension.is_some() == item.extension_xml.is_some(),
        )?;
        let content = item.content.as_deref().unwrap_or_default();
        self.fit_content(content, cells)?;
        for (field, (name, value)) in template.attributes.iter().zip(&item.attributes) {
            if self.needs_cell(field, name, value, content, cells)? {
                self.add(Cell::giving(value), cells)?;
            }
        }
        if let Some((fields, location)) = template.location.as_ref().zip(item.location.as_ref()) {
            let mut fields = fields.iter();
            for (name, value) in location.fields() {
                if self.needs_cell(fields.next()?, name, &value, content, cells)? {
                    self.add(Cell::giving(&value).into_owned(), cells)?;
                }
            }
            holds(fields.next().is_none())?;
        }
        cells.extend(item.extension_xml.as_ref().map(|xml| Cell::text(xml.as_bytes())));
        Some(())
    }

    fn fit_content<'a>(&self, content: &'a [u8], cells: &mut Vec<Cell<'a>>) -> Option<()> {
        let Some((first, later)) = self.template.literals.split_first() else { return Some(()) };
        let mut rest = after(first, content)?;
        for (slot, literal) in later.iter().enumerate() {
            let (cell, length) = match self.kinds[slot] {
                Kind::Decimal => {
                    Decimal::parse(rest).map(|(decimal, length)| (Cell::Decimal(decimal), length))?
                }
                Kind::Stamp => Stamp::parse(rest).map(|(stamp, length)| (Cell::Stamp(stamp), length))?,
                Kind::Text => {
                    let length = text_length(rest, literal, later.len() == 1)?;
                    (Cell::spelling(&rest[..length]), length)
                }
            };
            self.add(cell, cells)?;
            rest = after(literal, &rest[length..])?;
        }
        holds(rest.is_empty())
    }

    /// Whether the field has a slot of its own, still to be filled. `None` if it cannot give the value.
    fn needs_cell(
        &self,
        field: &Field,
        name: &str,
        value: &Value,
        content: &[u8],
        cells: &[Cell<'_>],
    ) -> Option<bool> {
        holds(field.name == name)?;
        match field.source {
            Source::Content => holds(is_content(value, content)).map(|()| false),
            Source::Slot(_, given) if given != Type::of(value) => None,
            Source::Slot(slot, _) => {
                cells.get(slot).map_or(Some(true), |cell| cell.gives(value).then_some(false))
            }
        }
    }

    fn add<'a>(&self, cell: Cell<'a>, cells: &mut Vec<Cell<'a>>) -> Option<()> {
        holds(cell.kind() == self.kinds[cells.len()])?;
        cells.push(cell);
        Some(())
    }
}

/// Whether [`Source::Content`] gives the value.
pub(super) fn is_content(value: &Value, content: &[u8]) -> bool {
    value.as_text().is_some_and(|text| text.as_bytes() == content.trim_ascii())
}

/// How far a text goes that `literal` follows. Outside quotes it stops at a comma, lest it swallow keys.
fn text_length(rest: &[u8], literal: &[u8], is_only_slot: bool) -> Option<usize> {
    match literal.first() {
        Some(b'}' | b']') => rest.iter().position(|byte| b",}]".contains(byte)),
        Some(stop) if !(is_only_slot && stop.is_ascii_whitespace()) => {
            rest.iter().position(|byte| byte == stop)
        }
        _ => rest.len().checked_sub(literal.len()),
    }
}

/// Comparing with an empty vector is slow on some processors, because its address is not mapped.
fn after<'a>(literal: &[u8], text: &'a [u8]) -> Option<&'a [u8]> {
    if literal.is_empty() { Some(text) } else { text.strip_prefix(literal) }
}

fn holds(condition: bool) -> Option<()> {
    condition.then_some(())
}
