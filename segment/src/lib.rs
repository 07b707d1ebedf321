//! The column format in which ctxstore keeps history. `docs/segments.md` draws it.
//!
//! A segment holds some thousands of one node's items and gives each back exactly as it was. Its summary is
//! stored apart and tells which searches need not open it. Both carry a checksum, and no bytes whatever make
//! a reader panic or allocate without bound.
//!
//! This crate does no I/O. It exists for the server: its Rust interface may change in any release, while
//! the bytes that it has written stay readable.
#![warn(missing_docs)]

mod column;
mod content;
mod read;
mod summary;
mod table;
mod template;
mod wire;
mod write;

use ctxstore_schema::{Item, Time};
pub use read::Segment;
pub use summary::Summary;
pub use table::Table;
pub use write::{Body, BodyWriter, encode};

/// The most items in a segment. Callers also keep content and attributes under about 4 MiB in all.
pub const MAX_ITEMS: usize = 16_384;

/// The most values in all columns that templates name. Like the limits below, it bounds a reader's memory.
const MAX_CELLS: usize = 1 << 23;
/// The most bytes in all dictionaries together.
const MAX_TEXT_BYTES: usize = 64 << 20;
/// The most bytes that the templates take, uncompressed.
const MAX_TEMPLATE_BYTES: usize = 16 << 20;
/// The most attributes that one item has.
const MAX_FIELDS: usize = 1024;
/// The longest text that an attribute, or a field of a location, has.
const MAX_VALUE_BYTES: usize = 64 << 10;

/// An item with what the store knows beside it. It has no `expires` and no `caused_by`.
#[derive(Clone, Copy, Debug)]
pub struct ItemView<'a> {
    /// Its place in the whole store.
    pub pos: i64,
    /// The position of the first item of this id, if this one replaced it.
    pub first_pos: Option<i64>,
    /// What it counts towards its node's bytes.
    pub accounted_bytes: u64,
    /// Which attributes were given, not taken from the content.
    pub explicit_keys: &'a [String],
    /// Whether the location was given.
    pub explicit_location: bool,
    /// The item.
    pub item: &'a Item,
}

impl<'a> ItemView<'a> {
    /// How the item arrived.
    pub fn arrival(&self) -> Arrival<'a> {
        let Self { pos, first_pos, item, .. } = *self;
        Arrival { pos, first_pos, seq: item.seq, published: item.published, id: item.id.as_str() }
    }
}

/// The fields of an [`ItemView`] that are known only once the store has taken the item.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Arrival<'a> {
    pub pos: i64,
    pub first_pos: Option<i64>,
    pub seq: u64,
    pub published: Time,
    pub id: &'a str,
}

/// An item read from a segment. Its fields are those of [`ItemView`].
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct OwnedItem {
    pub pos: i64,
    pub first_pos: Option<i64>,
    pub accounted_bytes: u64,
    pub explicit_keys: Vec<String>,
    pub explicit_location: bool,
    pub item: Item,
}

impl OwnedItem {
    /// The form that [`encode`] takes.
    pub fn view(&self) -> ItemView<'_> {
        ItemView {
            pos: self.pos,
            first_pos: self.first_pos,
            accounted_bytes: self.accounted_bytes,
            explicit_keys: &self.explicit_keys,
            explicit_location: self.explicit_location,
            item: &self.item,
        }
    }
}

/// How hard to compress. Readers need not know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Speed first, for short runs that are merged later.
    Fast,
    /// Size first, for keeping. The result is also read back and compared with the items.
    Small,
}

/// The bytes of a segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Encoded {
    /// For [`Summary::parse`].
    pub summary: Vec<u8>,
    /// For [`Segment::parse`].
    pub data: Vec<u8>,
}

/// Why items could not be encoded, or bytes decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not what [`encode`] wrote.
    #[error("{0}")]
    Damaged(&'static str),
    /// The bytes are sound, but a later release wrote them.
    #[error("the format has version {0}, which this release cannot read")]
    Version(u8),
    /// The caller gave items that no segment can hold, or asked for one that it lacks.
    #[error("{0}")]
    Refused(&'static str),
    /// A compression library failed.
    #[error("{0}")]
    Codec(Box<str>),
}

impl Error {
    fn codec(error: impl std::fmt::Display) -> Self {
        Self::Codec(error.to_string().into())
    }
}

type Result<T, E = Error> = std::result::Result<T, E>;

/// An error that says `problem`, unless the bytes that are being read are `sound`.
fn ensure(sound: bool, problem: &'static str) -> Result<()> {
    if sound { Ok(()) } else { Err(Error::Damaged(problem)) }
}
