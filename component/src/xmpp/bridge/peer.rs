//! A bridge to another ctxstore, which is a durable subscription there.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;

use ctxstore_schema::xml::{self, FormKind, Xml, ns};
use ctxstore_schema::{Invalid, Item, NewItem, NodeInfo, NodeName, Start, SubscriptionOptions};
use minidom::Element;

use super::inbox::Inbox;
use super::{BridgeTask, CHECK_EVERY, Failure, retractions};
use crate::processors::{self, Arrival};
use crate::service::{Actor, Draft, ErrorKind};

/// What the other store answers about an item that has been removed or replaced since its delivery.
const SUPERSEDED: [&str; 3] = ["item-not-found", "conflict", "gone"];

/// Downloaded content is written once this much has gathered.
const BYTES_AT_ONCE: u64 = 2 * 1024 * 1024;
/// A delivery that is dropped for lack of room is sent again.
const MOST_EARLY: usize = 1024;

pub(super) async fn follow(task: &BridgeTask, mut inbox: Inbox) -> Result<Infallible, Failure> {
    let name = format!("bridge-{}", task.processor.id);
    let mut options = SubscriptionOptions::default();
    options.durable = Some(name.clone());
    options.start = Start::Beginning;
    let form = |xml: &mut Xml| {
        xml.tag("options").children(|xml| xml::write_options_form(xml, FormKind::Submit, &options))
    };
    let result = task.subscribe(form).await?;
    let start = result
        .get_child("ack", ns::CTXSTORE)
        .ok_or_else(|| Invalid::new("the subscription has no cursor"))?;
    let mut cursor: String = xml::required(start, "cursor")?;
    task.mirror(Vec::new()).await?;

    // Deliveries by their `previous`. Those that another instance relays can be overtaken.
    let mut early = HashMap::new();
    let mut peer = Peer { task, nodes: HashMap::new() };
    loop {
        let mut arrivals = Vec::new();
        let mut bytes = 0;
        let messages = inbox.next(CHECK_EVERY).await;
        // The other store may have closed a node just before it sent these.
        peer.nodes.clear();
        if messages.is_empty() || early.len() > MOST_EARLY {
            early.clear();
        }
        let mut messages: Vec<_> = messages.iter().filter_map(|message| message.parse().ok()).collect();
        let deliveries =
            messages.iter_mut().filter_map(|message| message.remove_child("delivery", ns::CTXSTORE));
        early.extend(
            deliveries.filter_map(|delivery| Some((delivery.attr("previous")?.to_owned(), delivery))),
        );
        while let Some(delivery) = early.remove(&cursor) {
            cursor = xml::required(&delivery, "cursor")?;
            let arrival = peer.arrival(&delivery).await?;
            bytes += if let Arrival::Item { item, .. } = &arrival { item.size } else { 0 };
            arrivals.push(arrival);
            if bytes > BYTES_AT_ONCE {
                task.mirror(std::mem::take(&mut arrivals)).await?;
                bytes = 0;
            }
        }
        arrivals.extend(retractions::among(task, &messages).await?);
        if !arrivals.is_empty() {
            task.mirror(arrivals).await?;
        }
        // With nothing new, this checks that the subscription is still there.
        let acknowledgement = |xml: &mut Xml| {
            drop(xml.tag_in("ack", ns::CTXSTORE).attr("durable", &name).attr("cursor", &cursor))
        };
        cursor = xml::required(&task.ask("set", acknowledgement).await?, "cursor")?;
    }
}

struct Peer<'a> {
    task: &'a BridgeTask,
    /// Asked for after the deliveries at hand arrived.
    nodes: HashMap<NodeName, Arc<NodeInfo>>,
}

impl Peer<'_> {
    async fn arrival(&mut self, delivery: &Element) -> Result<Arrival, Failure> {
        let item = match delivery.get_child("item", ns::CTXSTORE).map(xml::read_item) {
            None => return Ok(Arrival::Gap),
            Some(Err(flaw)) => return Ok(Arrival::Unusable(flaw.to_string())),
            Some(Ok(item)) => item,
        };
        let parts = async { Ok((self.node(&item.node).await?, self.content(&item).await?)) };
        match parts.await {
            Ok((node, content)) => Ok(Arrival::Item { item: Box::new(item), node, content }),
            Err(Failure::Call(error)) if error.is_one_of(&SUPERSEDED) => {
                Ok(Arrival::Unusable("it was removed or replaced before it could be fetched".to_owned()))
            }
            Err(Failure::Here(error))
                if matches!(error.kind, ErrorKind::PayloadTooBig | ErrorKind::Invalid) =>
            {
                Ok(Arrival::Unusable(error.message))
            }
            Err(failure) => Err(failure),
        }
    }

    async fn node(&mut self, name: &NodeName) -> Result<Arc<NodeInfo>, Failure> {
        if let Some(known) = self.nodes.get(name) {
            return Ok(known.clone());
        }
        let result =
            self.task.ask("get", |xml| drop(xml.tag_in("node", ns::CTXSTORE).attr("node", name))).await?;
        let node = Arc::new(xml::read_json::<NodeInfo>(&result)?);

        self.nodes.insert(name.clone(), node.clone());
        Ok(node)
    }

    /// A draft with the item's content and nothing else.
    async fn content(&self, item: &Item) -> Result<Draft, Failure> {
        let BridgeTask { frontend, processor, bridge, .. } = self.task;
        // An item that began here is not taken back, so its content need not travel.
        if item.content.is_some()
            || item.content_type.is_none()
            || processors::began_at(item, &frontend.domain)
        {
            let mut inline = NewItem::default();
            inline.content = item.content.clone();
            return Ok(inline.into());
        }
        let owner = Actor::of_processor(processor);
        let target = processors::mirror_name(bridge, &item.node)?;
        let mut upload = frontend.service.upload(&owner, &target, Some(item.size)).await?;
        while upload.size() < item.size {
            let offset = upload.size();
            let request = |xml: &mut Xml| {
                let download =
                    xml.tag_in("download", ns::CTXSTORE).attr("node", &item.node).attr("id", &item.id);
                download.attr("seq", item.seq).attr("offset", offset);
            };
            let chunk = xml::read_bytes(&self.task.ask("get", request).await?)?;
            if chunk.is_empty() {
                return Err(Invalid::new("a download ended early").into());
            }
            upload.write(&chunk).await?;
        }
        Ok(upload.finish(NewItem::default()).await?)
    }
}
