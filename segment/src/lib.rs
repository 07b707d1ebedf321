//! The column format in which ctxstore keeps history.
#![allow(unused_variables)]

use ctxstore_schema::filter::index::IndexPredicate;
use ctxstore_schema::{Filter, Item, NodeName};

pub const MAX_ITEMS: usize = 16_384;

pub struct ItemView<'a> {
    pub pos: i64,
    pub first_pos: Option<i64>,
    pub accounted_bytes: u64,
    pub explicit_keys: &'a [String],
    pub explicit_location: bool,
    pub item: &'a Item,
}

pub struct OwnedItem {
    pub pos: i64,
    pub first_pos: Option<i64>,
    pub accounted_bytes: u64,
    pub explicit_keys: Vec<String>,
    pub explicit_location: bool,
    pub item: Item,
}

#[derive(Clone, Copy)]
pub enum Effort {
    Fast,
    Small,
}

pub struct Encoded {
    pub summary: Vec<u8>,
    pub data: Vec<u8>,
}

pub fn encode(items: &[ItemView<'_>], effort: Effort) -> Result<Encoded, Error> {
    todo!()
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

pub struct Summary;

impl Summary {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        todo!()
    }
    pub fn may_match(&self, predicate: &IndexPredicate) -> bool {
        todo!()
    }
    pub fn may_hold_id(&self, id: &str) -> bool {
        todo!()
    }
    pub fn has_number(&self, attribute: &str) -> bool {
        todo!()
    }
}

pub struct Segment;

impl Segment {
    pub fn parse(data: bytes::Bytes) -> Result<Self, Error> {
        todo!()
    }
    pub fn len(&self) -> usize {
        todo!()
    }
    pub fn memory_bytes(&self) -> usize {
        todo!()
    }
    pub fn positions(&self) -> Result<&[i64], Error> {
        todo!()
    }
    pub fn creation_positions(&self) -> Result<&[i64], Error> {
        todo!()
    }
    pub fn times(&self) -> Result<&[i64], Error> {
        todo!()
    }
    pub fn published(&self) -> Result<&[i64], Error> {
        todo!()
    }
    pub fn accounted_bytes(&self) -> Result<Vec<u64>, Error> {
        todo!()
    }
    pub fn published_by(&self, publisher: &str) -> Result<Vec<bool>, Error> {
        todo!()
    }
    pub fn find_id(&self, id: &str) -> Result<Option<usize>, Error> {
        todo!()
    }
    pub fn item(&self, index: usize, node: &NodeName) -> Result<OwnedItem, Error> {
        todo!()
    }
    pub fn numbers(&self, attribute: &str) -> Result<Option<Vec<f64>>, Error> {
        todo!()
    }
    pub fn matches(&self, filter: &Filter, node: &NodeName) -> Result<Vec<bool>, Error> {
        todo!()
    }
}
