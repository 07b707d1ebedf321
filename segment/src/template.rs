//! What items of one shape have in common, and which columns hold the rest.
//!
//! A template that has been read names only columns that exist, each at most once, and only its own slots.

use ctxstore_schema::MediaType;

use crate::content::Type;
use crate::wire::{Put, Reader};
use crate::{Error, MAX_FIELDS, Result, ensure};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Template {
    /// The column of each slot. The content's slots come first.
    pub columns: Vec<usize>,
    /// The content before, between and after its slots; empty if there is no content.
    pub literals: Vec<Vec<u8>>,
    pub attributes: Vec<Field>,
    pub location: Option<Vec<Field>>,
    /// The slot that holds the extension XML.
    pub extension: Option<usize>,
    pub content_type: Option<MediaType>,
    pub charset: Option<String>,
    pub explicit_keys: Vec<String>,
    pub explicit_location: bool,
}

/// An attribute, or a field of the location.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Field {
    pub name: String,
    pub source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Source {
    /// The whole content as text, without ASCII space around it.
    Content,
    Slot(usize, Type),
}

impl Template {
    pub fn write(&self, out: &mut Vec<u8>) {
        out.list(&self.columns, |out, column| out.count(*column));
        out.list(&self.literals, |out, literal| out.block(literal));
        out.list(&self.attributes, Field::write);
        out.option(self.location.as_deref(), |out, fields| out.list(fields, Field::write));
        out.option(self.extension, Put::count);
        out.option(self.content_type.as_ref().map(MediaType::as_str), Put::text);
        out.option(self.charset.as_deref(), Put::text);
        out.list(&self.explicit_keys, |out, key| out.text(key));
        out.flag(self.explicit_location);
    }

    /// `columns` is how many the segment has.
    pub fn read(reader: &mut Reader<'_>, columns: usize) -> Result<Self> {
        let columns = reader.list(columns, |reader| index(reader, columns))?;
        let mut sorted = columns.clone();
        sorted.sort_unstable();
        ensure(sorted.is_sorted_by(|a, b| a < b), "a template names a column twice")?;
        let slots = columns.len();
        let fields = |reader: &mut Reader<'_>| reader.list(MAX_FIELDS, |reader| Field::read(reader, slots));
        let text = |reader: &mut Reader<'_>| reader.text().map(str::to_owned);
        let media_type = |reader: &mut Reader<'_>| {
            reader.text()?.parse().map_err(|_| Error::Damaged("a content type is invalid"))
        };
        Ok(Self {
            columns,
            literals: reader.list(slots + 1, |reader| reader.block().map(<[u8]>::to_vec))?,
            attributes: fields(reader)?,
            location: reader.option(fields)?,
            extension: reader.option(|reader| index(reader, slots))?,
            content_type: reader.option(media_type)?,
            charset: reader.option(text)?,
            explicit_keys: reader.list(MAX_FIELDS, text)?,
            explicit_location: reader.flag()?,
        })
    }
}

fn index(reader: &mut Reader<'_>, length: usize) -> Result<usize> {
    let index = reader.count(length)?;
    ensure(index < length, "a template names what does not exist")?;
    Ok(index)
}

impl Field {
    fn write(out: &mut Vec<u8>, field: &Self) {
        out.text(&field.name);
        out.count(match field.source {
            Source::Content => 0,
            Source::Slot(slot, given) => 1 + slot * Type::ALL.len() + given as usize,
        });
    }

    fn read(reader: &mut Reader<'_>, slots: usize) -> Result<Self> {
        let types = Type::ALL.len();
        let name = reader.text()?.to_owned();
        let source = match reader.count(slots * types)?.checked_sub(1) {
            None => Source::Content,
            Some(code) => Source::Slot(code / types, Type::ALL[code % types]),
        };
        Ok(Self { name, source })
    }
}
