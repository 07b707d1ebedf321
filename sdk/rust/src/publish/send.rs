//! Sends items so that each arrives once and in order.
//!
//! A node has one request in flight, with as many items as fit. With several in flight, a store that
//! restarts could miss the first and accept the second.

use std::collections::BTreeMap;

use ctxstore_schema::xml::{Xml, ns, write_new_item};
use futures::future::join_all;
use minidom::Element;

use super::Parcel;
use super::upload::Uploader;
use crate::link::{Link, Verb};
use crate::request::{Patience, attribute, pubsub};
use crate::{Error, ErrorKind, Item, NodeName, Receipt, Result};

/// The most items to give [`Sender::send`] at once.
pub(crate) const ROUND_ITEMS: usize = 512;
/// Small enough for the strictest usual stanza limit, 64 KiB, and for a server that throttles its clients.
const BATCH_BYTES: usize = 56 * 1024;

/// Whether an error is no verdict on the item: the client stopped before there was one.
pub(crate) fn client_stopped(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Closed | ErrorKind::Authentication)
}

pub(crate) struct Sender {
    link: Link,
    /// One upload at a time, because an account may have only a few open.
    uploader: tokio::sync::Mutex<Uploader>,
}

impl Sender {
    pub fn new(link: Link) -> Self {
        Self { uploader: Uploader::new(link.clone()).into(), link }
    }

    /// Tries until the store has accepted or refused each parcel, and hands `settle` each outcome.
    pub async fn send<T>(&self, round: Vec<(Parcel, T)>, settle: impl Fn(&Parcel, T, Result<Receipt>)) {
        let mut by_node = BTreeMap::<NodeName, (Vec<Parcel>, Vec<T>)>::new();
        for (parcel, tag) in round {
            by_node.entry(parcel.node.clone()).or_default().extend([(parcel, tag)]);
        }
        let settle = &settle;
        join_all(by_node.into_values().map(|(parcels, tags)| async move {
            let (mut rest, mut tags) = (parcels.as_slice(), tags.into_iter());
            while !rest.is_empty() {
                let outcomes = self.send_front(rest).await;
                let done = outcomes.len();
                for ((outcome, parcel), tag) in outcomes.into_iter().zip(rest).zip(&mut tags) {
                    settle(parcel, tag, outcome);
                }
                rest = &rest[done..];
            }
        }))
        .await;
    }

    /// Sends the first few of one node's parcels.
    async fn send_front(&self, parcels: &[Parcel]) -> Vec<Result<Receipt>> {
        let (mut items, mut count) = (Xml::new(), 0);
        for parcel in parcels.iter().take_while(|p| p.item.if_absent && p.large_content().is_none()) {
            let item = item_element(parcel, |xml| write_new_item(xml, &parcel.item));
            if items.len() + item.len() > BATCH_BYTES {
                break;
            }
            items.append(&item);
            count += 1;
        }
        let batch = &parcels[..count.max(1)];
        if count > 1 {
            let result = self.link.insist(&request(&batch[0].node, &items)).await;
            if let Ok(receipts) = result.and_then(|iq| receipts(&iq, batch)) {
                return receipts.into_iter().map(Ok).collect();
            }
        }
        // A batch is refused as a whole. One by one, only those at fault are.
        let mut outcomes = Vec::new();
        for parcel in batch {
            outcomes.push(self.send_one(parcel).await);
        }
        outcomes
    }

    async fn send_one(&self, parcel: &Parcel) -> Result<Receipt> {
        let (mut maybe_sent, mut patience) = (parcel.maybe_sent, Patience::default());
        loop {
            match self.attempt(parcel, maybe_sent).await {
                Err(error) => patience.bear(error).await?,
                receipt => return receipt,
            }
            maybe_sent = true;
        }
    }

    async fn attempt(&self, parcel: &Parcel, maybe_sent: bool) -> Result<Receipt> {
        if maybe_sent
            && !parcel.item.if_absent
            && let Some(receipt) = self.find(parcel).await?
        {
            return Ok(receipt);
        }
        let iq = match parcel.large_content() {
            Some(content) => self.uploader.lock().await.publish(parcel, content).await?,
            None => {
                let item = item_element(parcel, |xml| write_new_item(xml, &parcel.item));
                self.link.call(Verb::Set, &request(&parcel.node, &item)).await?
            }
        };
        Ok(receipts(&iq, std::slice::from_ref(parcel))?.remove(0))
    }

    /// An item that replaces another cannot rely on `if_absent`, so we look whether it has arrived.
    async fn find(&self, parcel: &Parcel) -> Result<Option<Receipt>> {
        let is_ours = |stored: &Item| {
            let sent = &parcel.item;
            stored.publisher == self.link.settings.account
                && (Some(stored.time), stored.expires) == (sent.time, sent.expires)
                && (&stored.content, &stored.caused_by) == (&sent.content, &sent.caused_by)
                && (sent.location.is_none() || stored.location == sent.location)
                && sent.attributes.iter().all(|(key, value)| stored.attributes.get(key) == Some(value))
        };
        match self.link.whole_item(&parcel.node, &parcel.id).await {
            Err(error) if error.is_passing() => Err(error),
            found => Ok(found.ok().filter(is_ours).map(|stored| {
                let mut receipt = Receipt::new(stored.node, stored.id, stored.seq, stored.time);
                receipt.duplicate = true;
                receipt
            })),
        }
    }
}

pub(super) fn item_element(parcel: &Parcel, entry: impl FnOnce(&mut Xml)) -> Xml {
    Xml::build(|xml| xml.tag("item").attr("id", &parcel.id).children(entry))
}

pub(super) fn request(node: &NodeName, items: &Xml) -> Xml {
    pubsub(|xml| {
        xml.tag("publish").attr("node", node).wrap(items);
        xml.tag_in("create-ancestors", ns::CTXSTORE);
    })
}

fn receipts(iq: &Element, parcels: &[Parcel]) -> Result<Vec<Receipt>> {
    let publish =
        iq.get_child("pubsub", ns::PUBSUB).and_then(|pubsub| pubsub.get_child("publish", ns::PUBSUB));
    let mut items = publish.into_iter().flat_map(Element::children);
    let read = |parcel: &Parcel| {
        let found = items.next().and_then(|item| item.get_child("receipt", ns::CTXSTORE));
        let found =
            found.ok_or_else(|| Error::unreadable("a receipt is missing; is the service a ctxstore?"))?;
        let (seq, time) = (attribute(found, "seq")?, attribute(found, "time")?);
        let mut receipt = Receipt::new(parcel.node.clone(), parcel.id.clone(), seq, time);
        receipt.duplicate = found.attr("duplicate") == Some("true");
        Ok(receipt)
    };
    parcels.iter().map(read).collect()
}
