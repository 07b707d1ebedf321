//! Sends items so that each arrives once and in order.
//!
//! A node has one request in flight, with as many items as fit. With several in flight, a store that
//! restarts could miss the first and accept the second.

use std::collections::BTreeMap;

use ctxstore_schema::xml::{Xml, ns, write_new_item};
use futures::future::join_all;
use minidom::Element;

use super::OutgoingItem;
use super::upload::Uploader;
use crate::link::{Link, Verb};
use crate::request::{Retry, attribute, pubsub};
use crate::{Error, ErrorKind, Item, NodeName, Receipt, Result, TimeWarning};

/// The most items to give [`Sender::send`] at once.
pub(crate) const ROUND_ITEMS: usize = 512;
/// Small enough for the strictest usual stanza limit, 64 KiB, and for a server that throttles its clients.
const BATCH_BYTES: usize = 56 * 1024;

const ALWAYS_INLINE_BYTES: usize = 8 * 1024;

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

    /// Tries until the store has accepted or refused each item, and hands `settle` each outcome.
    pub async fn send<T>(
        &self,
        round: Vec<(OutgoingItem, T)>,
        settle: impl Fn(&OutgoingItem, T, Result<Receipt>),
    ) {
        let mut by_node = BTreeMap::<NodeName, (Vec<OutgoingItem>, Vec<T>)>::new();
        for (outgoing, tag) in round {
            by_node.entry(outgoing.node.clone()).or_default().extend([(outgoing, tag)]);
        }
        let settle = &settle;
        join_all(by_node.into_values().map(|(pending, tags)| async move {
            let mut rest = pending.as_slice();
            let mut tags = tags.into_iter();
            while !rest.is_empty() {
                let outcomes = self.send_front(rest).await;
                let done = outcomes.len();
                for ((outcome, outgoing), tag) in outcomes.into_iter().zip(rest).zip(&mut tags) {
                    settle(outgoing, tag, outcome);
                }
                rest = &rest[done..];
            }
        }))
        .await;
    }

    /// Sends the first few of one node's items.
    async fn send_front(&self, pending: &[OutgoingItem]) -> Vec<Result<Receipt>> {
        let mut items = Xml::new();
        let mut count = 0;
        for outgoing in pending.iter().take_while(|p| p.item.if_absent && p.large_content().is_none()) {
            let item = item_element(outgoing, |xml| write_new_item(xml, &outgoing.item));
            if items.len() + item.len() > BATCH_BYTES.min(self.link.pace.bytes()) {
                break;
            }
            items.append(&item);
            count += 1;
        }
        let batch = &pending[..count.max(1)];
        if count > 1 {
            let result = self.link.set_with_retries(&request(&batch[0].node, &items)).await;
            if let Ok(receipts) = result.and_then(|iq| receipts(&iq, batch)) {
                return receipts.into_iter().map(Ok).collect();
            }
        }
        // A batch is refused as a whole. One by one, only those at fault are.
        let mut outcomes = Vec::new();
        for outgoing in batch {
            outcomes.push(self.send_one(outgoing).await);
        }
        outcomes
    }

    async fn send_one(&self, outgoing: &OutgoingItem) -> Result<Receipt> {
        let mut maybe_sent = outgoing.maybe_sent;
        let mut retry = Retry::default();
        loop {
            match self.attempt(outgoing, maybe_sent).await {
                Err(error) => retry.wait_or_fail(error).await?,
                receipt => return receipt,
            }
            maybe_sent = true;
        }
    }

    async fn attempt(&self, outgoing: &OutgoingItem, maybe_sent: bool) -> Result<Receipt> {
        if maybe_sent
            && !outgoing.item.if_absent
            && let Some(receipt) = self.find(outgoing).await?
        {
            return Ok(receipt);
        }
        // Inline content is one request, which a slow link may not carry in time.
        let too_slow = outgoing
            .item
            .content
            .as_ref()
            .filter(|content| content.len() > self.link.pace.bytes().max(ALWAYS_INLINE_BYTES));
        let iq = match outgoing.large_content().or(too_slow) {
            Some(content) => self.uploader.lock().await.publish(outgoing, content).await?,
            None => {
                let item = item_element(outgoing, |xml| write_new_item(xml, &outgoing.item));
                self.link.call(Verb::Set, &request(&outgoing.node, &item)).await?
            }
        };
        Ok(receipts(&iq, std::slice::from_ref(outgoing))?.remove(0))
    }

    /// An item that replaces another cannot rely on `if_absent`, so we look whether it has arrived.
    async fn find(&self, outgoing: &OutgoingItem) -> Result<Option<Receipt>> {
        let is_ours = |stored: &Item| {
            let sent = &outgoing.item;
            stored.publisher == self.link.settings.account
                && (Some(stored.time), stored.expires) == (sent.time, sent.expires)
                && (&stored.content, &stored.caused_by) == (&sent.content, &sent.caused_by)
                && (sent.location.is_none() || stored.location == sent.location)
                && sent.attributes.iter().all(|(key, value)| stored.attributes.get(key) == Some(value))
        };
        match self.link.whole_item(&outgoing.node, &outgoing.id).await {
            Err(error) if error.is_retryable() => Err(error),
            found => Ok(found.ok().filter(is_ours).map(|stored| {
                let mut receipt = Receipt::new(stored.node, stored.id, stored.seq, stored.time);
                receipt.duplicate = true;
                receipt.time_warning = TimeWarning::of(stored.time, stored.published);
                receipt
            })),
        }
    }
}

pub(super) fn item_element(outgoing: &OutgoingItem, entry: impl FnOnce(&mut Xml)) -> Xml {
    Xml::build(|xml| xml.tag("item").attr("id", &outgoing.id).children(entry))
}

pub(super) fn request(node: &NodeName, items: &Xml) -> Xml {
    pubsub(|xml| {
        xml.tag("publish").attr("node", node).wrap(items);
        xml.tag_in("create-ancestors", ns::CTXSTORE);
    })
}

fn receipts(iq: &Element, pending: &[OutgoingItem]) -> Result<Vec<Receipt>> {
    let publish =
        iq.get_child("pubsub", ns::PUBSUB).and_then(|pubsub| pubsub.get_child("publish", ns::PUBSUB));
    let mut items = publish.into_iter().flat_map(Element::children);
    let read = |outgoing: &OutgoingItem| {
        let found = items.next().and_then(|item| item.get_child("receipt", ns::CTXSTORE));
        let found =
            found.ok_or_else(|| Error::unreadable("a receipt is missing; is the service a ctxstore?"))?;
        let seq = attribute(found, "seq")?;
        let time = attribute(found, "time")?;
        let mut receipt = Receipt::new(outgoing.node.clone(), outgoing.id.clone(), seq, time);
        receipt.duplicate = found.attr("duplicate") == Some("true");
        receipt.time_warning =
            found.attr("time-warning").and_then(|word| serde_json::from_value(word.into()).ok());
        receipt.warnings.extend(found.attr("warning").map(str::to_owned));
        Ok(receipt)
    };
    pending.iter().map(read).collect()
}
