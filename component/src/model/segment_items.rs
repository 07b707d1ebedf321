//! Items that were published straight into a segment. They are unpacked only if somebody needs them singly.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use ctxstore_schema::{ItemId, NodeName};
use ctxstore_segment::Segment;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Entry, NodeId, Pos};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SegmentItems {
    pub node: NodeId,
    pub name: NodeName,
    pub count: usize,
    /// From the least to the greatest.
    pub ids: RangeInclusive<ItemId>,
    /// The node's next item. It is in the same commit and has an event, which these share their audience with.
    pub followed_by: Pos,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub data: Bytes,
    #[serde(skip)]
    pub unpacked: OnceLock<Vec<Arc<Entry>>>,
}

impl SegmentItems {
    /// In order of position.
    pub fn entries(&self) -> &[Arc<Entry>] {
        self.unpacked.get_or_init(|| {
            let unpacked = self.unpack();
            unpacked
                .inspect_err(|error| tracing::error!("cannot read new items of {}: {error}", self.name))
                .unwrap_or_default()
        })
    }

    fn unpack(&self) -> Result<Vec<Arc<Entry>>, ctxstore_segment::Error> {
        let segment = Segment::parse(self.data.clone())?;
        let entry = |index| Ok(Arc::new(Entry::unpacked(self.node, segment.item(index, &self.name)?)));
        (0..segment.len()).map(entry).collect()
    }
}

fn to_base64<S: Serializer>(data: &Bytes, serializer: S) -> Result<S::Ok, S::Error> {
    BASE64_STANDARD.encode(data).serialize(serializer)
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Bytes, D::Error> {
    BASE64_STANDARD
        .decode(String::deserialize(deserializer)?)
        .map(Bytes::from)
        .map_err(serde::de::Error::custom)
}
