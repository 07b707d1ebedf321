//! Makes the template of an item that fits none.
//!
//! A field is read from a slot of the content only if that slot gives its value, bit for bit. Any other field
//! gets a slot of its own.

use ctxstore_schema::Value;

use super::fit::is_content;
use crate::ItemView;
use crate::content::lexer::Slot;
use crate::content::{Cell, Type};
use crate::template::{Field, Source, Template};

/// What a slot is for. Slots of one role, name and kind share a column.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Role {
    Content,
    Attribute,
    Location,
    Extension,
}

/// A template that has no columns yet.
#[derive(Default)]
pub(super) struct Draft<'a> {
    pub template: Template,
    pub names: Vec<(Role, Vec<u8>)>,
    pub cells: Vec<Cell<'a>>,
}

impl<'a> Draft<'a> {
    pub fn new(view: &ItemView<'a>, slots: Vec<Slot>) -> Self {
        let item = view.item;
        let content = item.content.as_deref().unwrap_or_default();
        let mut draft = Self::default();
        if item.content.is_some() {
            draft.cut(content, slots);
        }
        for (name, value) in &item.attributes {
            let field = draft.field(Role::Attribute, name, value, content);
            draft.template.attributes.push(field);
        }
        draft.template.location = item.location.as_ref().map(|location| {
            location
                .fields()
                .map(|(name, value)| draft.field(Role::Location, name, &value, content))
                .collect()
        });
        let extension = item.extension_xml.as_ref().map(|xml| Cell::text(xml.as_bytes()));
        draft.template.extension = extension.map(|cell| draft.add(Role::Extension, Vec::new(), cell));
        draft.template.content_type = item.content_type.clone();
        draft.template.charset = item.charset.clone();
        draft.template.explicit_keys = view.explicit_keys.to_vec();
        draft.template.explicit_location = view.explicit_location;
        draft
    }

    fn cut(&mut self, content: &'a [u8], slots: Vec<Slot>) {
        let mut at = 0;
        for Slot { name, range } in slots {
            self.template.literals.push(content[at..range.start].to_vec());
            at = range.end;
            self.add(Role::Content, name, Cell::spelling(&content[range]));
        }
        self.template.literals.push(content[at..].to_vec());
    }

    fn add(&mut self, role: Role, name: Vec<u8>, cell: Cell<'a>) -> usize {
        self.names.push((role, name));
        self.cells.push(cell);
        self.cells.len() - 1
    }

    fn field(&mut self, role: Role, name: &str, value: &Value, content: &[u8]) -> Field {
        let gives =
            |&slot: &usize| is_called(role, name, &self.names[slot].1) && self.cells[slot].gives(value);
        let slot = match (0..self.cells.len()).find(gives) {
            Some(slot) => slot,
            None if is_content(value, content) => {
                return Field { name: name.to_owned(), source: Source::Content };
            }
            None => self.add(role, name.into(), Cell::giving(value).into_owned()),
        };
        Field { name: name.to_owned(), source: Source::Slot(slot, Type::of(value)) }
    }
}

/// Whether a slot's name suggests that it gives the field.
fn is_called(role: Role, field: &str, slot: &[u8]) -> bool {
    let last_part = || slot.rsplit(|&byte| byte == b'.').next().unwrap_or(slot);
    match (role, field) {
        (Role::Location, "lat") => matches!(last_part(), b"lat" | b"latitude"),
        (Role::Location, "lon") => matches!(last_part(), b"lon" | b"lng" | b"longitude"),
        _ => slot == field.as_bytes(),
    }
}
