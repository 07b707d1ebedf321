//! Adding a draft's fields to the JSON item that has its id, as InfluxDB merges the points of one series and time.
//!
//! An item's explicit attributes say which series it is from. Items of two series are never mixed.

use std::fmt;

use bytes::Bytes;
use ctxstore_schema::content::SMALL_CONTENT_BYTES;
use ctxstore_schema::{ItemId, NewItem, Receipt, Time};
use foldhash::HashMap;
use hashlink::LinkedHashMap;
use serde::de::{MapAccess, Visitor};
use serde::{Deserializer, Serializer};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::tx::Tx;
use super::{Action, Actor, Draft, Error, ErrorKind, Result};
use crate::model::{Entry, Node, NodeId};

/// Each merge writes the whole item again, so a short line can cost this much.
const MAX_MERGED_BYTES: usize = 64 * 1024;
/// What one command may write again.
const MAX_REWRITTEN_BYTES: usize = 32 << 20;

/// What is to be published in place of a draft.
pub(super) enum Merged {
    /// The draft itself: it does not merge, or no item has its id.
    Same,
    /// Nothing: the item has all its fields already.
    Known(Receipt),
    Other(Box<Draft>),
}

/// The merges of one command.
#[derive(Default)]
pub(super) struct Merger {
    /// The large contents that it has written, which the database cannot give back yet.
    written: HashMap<(NodeId, ItemId), Bytes>,
    rewritten_bytes: usize,
}

fn too_large() -> Error {
    ErrorKind::PayloadTooBig
        .because(format!("fields merge only into items of up to {MAX_MERGED_BYTES} bytes"))
}

impl Merger {
    pub async fn merge(
        &mut self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        node: &Node,
        draft: &Draft,
    ) -> Result<Merged> {
        let new = &draft.item;
        let Some(id) = new.id.as_ref().filter(|_| draft.merge) else { return Ok(Merged::Same) };
        let mut outcome = self.merge_at(tx, actor, node, new, id).await?;
        if outcome.is_none() {
            let time = new.time.or(Time::recognize(id.as_str()));
            let id = id_for_series(id, new)?;
            let mut moved = new.clone().with_id(id.clone());
            moved.time = time;
            outcome = match self.merge_at(tx, actor, node, &moved, &id).await? {
                Some(Merged::Same) => Some(Merged::Other(Box::new(moved.into()))),
                other => other,
            };
        }
        outcome.ok_or_else(|| {
            ErrorKind::InvalidPayload
                .because(format!("the item {id} of {} cannot take more fields", node.name))
        })
    }

    /// `None` if the item with this id is of another series, or no JSON object.
    async fn merge_at(
        &mut self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        node: &Node,
        new: &NewItem,
        id: &ItemId,
    ) -> Result<Option<Merged>> {
        let Some(old) = tx.row(node.id, id).await?.filter(|row| tx.state.serves(row, tx.now)) else {
            self.remember(node, id, new.content.as_ref());
            return Ok(Some(Merged::Same));
        };
        if old.explicit_attributes() != new.attributes {
            return Ok(None);
        }
        // A large point may still come again.
        if old.item.size > MAX_MERGED_BYTES.max(new.content.as_ref().map_or(0, Bytes::len)) as u64 {
            return Err(too_large());
        }
        let content = self.content_of(tx, &old).await?;
        let Some(mut merged) = fields(&content) else { return Ok(None) };
        let Some(added) = new.content.as_deref().and_then(fields) else {
            return Err(ErrorKind::InvalidPayload.because("only a JSON object can be merged into an item"));
        };
        let mut is_changed = false;
        for (name, value) in added {
            is_changed |= merged.replace(name, value).is_none_or(|before| before.get() != value.get());
        }
        // Whether a write changes anything would tell what the item holds.
        let may_know = old.item.publisher == *actor.jid() || tx.access().allows(actor, node, Action::Read);
        if !is_changed && may_know {
            let mut receipt = Receipt::new(node.name.clone(), id.clone(), old.item.seq, old.item.time);
            receipt.duplicate = true;
            return Ok(Some(Merged::Known(receipt)));
        }
        let mut json = Vec::new();
        serde_json::Serializer::new(&mut json)
            .collect_map(&merged)
            .map_err(|error| ErrorKind::Internal.because(error.to_string()))?;
        self.rewritten_bytes += json.len();
        if json.len() > MAX_MERGED_BYTES {
            return Err(too_large());
        } else if self.rewritten_bytes > MAX_REWRITTEN_BYTES {
            let message =
                format!("the items that one request merges may have {MAX_REWRITTEN_BYTES} bytes in all");
            return Err(ErrorKind::PayloadTooBig.because(message));
        }
        let mut item = new.clone();
        item.content = Some(json.into());
        self.remember(node, id, item.content.as_ref());
        Ok(Some(Merged::Other(Box::new(item.into()))))
    }

    fn remember(&mut self, node: &Node, id: &ItemId, content: Option<&Bytes>) {
        if let Some(content) = content.filter(|content| content.len() > SMALL_CONTENT_BYTES) {
            self.written.insert((node.id, id.clone()), content.clone());
        }
    }

    async fn content_of(&self, tx: &mut Tx<'_>, entry: &Entry) -> Result<Bytes> {
        match self.written.get(&(entry.node, entry.item.id.clone())).filter(|_| entry.blob.is_some()) {
            Some(content) => Ok(content.clone()),
            None => Ok(tx.content_of(entry).await?.unwrap_or_default()),
        }
    }
}

/// Stores hold ids made here: changing how they are made would double the points that are sent again.
fn id_for_series(id: &ItemId, item: &NewItem) -> Result<ItemId> {
    let hash = Sha256::digest(serde_json::to_vec(&item.attributes).unwrap_or_default());
    let short = hash.iter().take(6).fold(0, |number, &byte| (number << 8) | u64::from(byte));
    Ok(format!("{id}-{short:012x}").parse()?)
}

/// An object's fields in their order, each as it is spelled.
type Fields<'a> = LinkedHashMap<String, &'a RawValue>;

fn fields(json: &[u8]) -> Option<Fields<'_>> {
    struct InOrder;

    impl<'de> Visitor<'de> for InOrder {
        type Value = Fields<'de>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Fields<'de>, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    let mut reader = serde_json::Deserializer::from_slice(json);
    reader.deserialize_map(InOrder).ok().filter(|_| reader.end().is_ok())
}
