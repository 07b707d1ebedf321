//! What can be known of a segment without opening it.
//!
//! A summary may say "perhaps" of anything, but says "no" only if no item of the segment could match.

mod bloom;
mod extent;
mod gather;

use bloom::Bloom;
use ctxstore_schema::Value;
use ctxstore_schema::filter::index::{Bounds, Field, IndexPredicate, Property};
use extent::Extent;
pub(crate) use gather::Gatherer;

use crate::wire::{self, Put, Reader};
use crate::{Error, Result};

/// The most fields that a summary describes.
const MAX_FIELDS: usize = 256;

/// What a field's name belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Scope {
    Attribute,
    Location,
    Property,
}

impl Scope {
    const ALL: [Self; 3] = [Self::Attribute, Self::Location, Self::Property];
}

// The properties that are described, by their names in the format.
const TIME: &str = "t";
const PUBLISHED: &str = "p";
const SEQ: &str = "s";
const PUBLISHER: &str = "u";
const CONTENT_TYPE: &str = "c";

fn text_key(scope: Scope, name: &str, text: &str) -> u64 {
    bloom::key(&[&[scope as u8], name.as_bytes(), text.as_bytes()])
}

/// The key of a word or an id.
fn plain_key(text: &str) -> u64 {
    bloom::key(&[text.as_bytes()])
}

/// The ranges, texts and words of a segment's items.
#[derive(Clone, Debug)]
pub struct Summary {
    fields: Vec<(Scope, Box<str>, Extent)>,
    /// Whether the items have no fields but these.
    is_complete: bool,
    /// Each field's texts. Like the other filters, it is left out where it would cost more than it saves.
    texts: Option<Bloom>,
    words: Option<Bloom>,
    ids: Option<Bloom>,
    /// The least and greatest length of an id, which tell counters apart where their order as text does not.
    id_lengths: (usize, usize),
}

fn may_hold(bloom: Option<&Bloom>, key: u64) -> bool {
    bloom.is_none_or(|bloom| bloom.may_hold(key))
}

impl Summary {
    pub(crate) fn write(&self) -> Vec<u8> {
        let mut out = wire::open_frame();
        out.list(&self.fields, |out, (scope, name, extent)| {
            out.count(*scope as usize);
            out.text(name);
            extent.write(out);
        });
        out.flag(self.is_complete);
        for bloom in [&self.texts, &self.words, &self.ids] {
            out.option(bloom.as_ref(), Bloom::write);
        }
        out.count(self.id_lengths.0);
        out.count(self.id_lengths.1);
        wire::close_frame(out)
    }

    /// Checks the checksum and reads everything.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader::framed(bytes)?;
        let field = |reader: &mut Reader<'_>| {
            let scope = Scope::ALL[reader.count(Scope::ALL.len() - 1)?];
            Ok((scope, reader.text()?.into(), Extent::read(reader)?))
        };
        let summary = Self {
            fields: reader.list(MAX_FIELDS, field)?,
            is_complete: reader.flag()?,
            texts: reader.option(Bloom::read)?,
            words: reader.option(Bloom::read)?,
            ids: reader.option(Bloom::read)?,
            id_lengths: (reader.count(usize::MAX)?, reader.count(usize::MAX)?),
        };
        reader.finish().map(|()| summary)
    }

    /// False only if the predicate holds of no item.
    pub fn may_match(&self, predicate: &IndexPredicate) -> bool {
        match predicate {
            IndexPredicate::All(parts) => parts.iter().all(|part| self.may_match(part)),
            IndexPredicate::Any(parts) => parts.iter().any(|part| self.may_match(part)),
            IndexPredicate::Equal(Field::Property(Property::Id), Value::Text(id)) => self.may_hold_id(id),
            IndexPredicate::Equal(field, value) => self.any_source(field, |scope, name, extent| {
                let is_held = |text| may_hold(self.texts.as_ref(), text_key(scope, name, text));
                extent.may_equal(value) || (extent.has_text && value.as_text().is_some_and(is_held))
            }),
            IndexPredicate::AtLeast(field, bound) => self.may_pass(field, bound, true),
            IndexPredicate::AtMost(field, bound) => self.may_pass(field, bound, false),
            IndexPredicate::Present(field) | IndexPredicate::Contains(field, _) => {
                self.any_source(field, |_, _, _| true)
            }
            IndexPredicate::Word(word) => may_hold(self.words.as_ref(), plain_key(word)),
            IndexPredicate::Area(bounds) => self.may_lie_in(bounds),
        }
    }

    /// False only if no item has this id. Ids that are in order have no filter: ask their range first.
    pub fn may_hold_id(&self, id: &str) -> bool {
        (self.id_lengths.0..=self.id_lengths.1).contains(&id.len())
            && may_hold(self.ids.as_ref(), plain_key(id))
    }

    /// Whether an item's attribute is or spells a number. True of names that found no room.
    pub fn has_number(&self, attribute: &str) -> bool {
        self.test(Scope::Attribute, attribute, |extent| extent.numbers.is_some())
    }

    fn test(&self, scope: Scope, name: &str, test: impl FnOnce(&Extent) -> bool) -> bool {
        let found = self.fields.iter().find(|field| field.0 == scope && *field.1 == *name);
        found.map_or(!self.is_complete, |(_, _, extent)| test(extent))
    }

    /// Whether the test may hold of anything that the field can mean.
    fn any_source(&self, field: &Field, test: impl Fn(Scope, &str, &Extent) -> bool) -> bool {
        let source = |scope, name: &str| self.test(scope, name, |extent| test(scope, name, extent));
        match field {
            Field::Attribute(name) => source(Scope::Attribute, name),
            Field::Location(name) => {
                source(Scope::Location, name) || source(Scope::Attribute, &format!("location.{name}"))
            }
            Field::Place(name) => source(Scope::Attribute, name) || source(Scope::Location, name),
            Field::Property(Property::Time) => source(Scope::Property, TIME),
            Field::Property(Property::Published) => source(Scope::Property, PUBLISHED),
            Field::Property(Property::Seq) => source(Scope::Property, SEQ),
            Field::Property(Property::Publisher) => source(Scope::Property, PUBLISHER),
            Field::Property(Property::ContentType) => source(Scope::Property, CONTENT_TYPE),
            Field::Property(Property::Node | Property::Id | Property::Size) => true,
        }
    }

    fn may_pass(&self, field: &Field, bound: &Value, upwards: bool) -> bool {
        self.any_source(field, |_, _, extent| {
            extent.may_reach(bound, upwards, !upwards) || (extent.has_text && bound.as_text().is_some())
        })
    }

    fn may_lie_in(&self, bounds: &Bounds) -> bool {
        let overlaps = |name, from: f64, to: f64| {
            self.test(Scope::Location, name, |extent| {
                extent.numbers.is_some_and(|(least, most)| most >= from && least <= to)
            })
        };
        overlaps("lat", bounds.south, bounds.north) && overlaps("lon", bounds.west, bounds.east)
    }
}
