//! The events of a subscription, and how they are read from deliveries and notifications.

use ctxstore_schema::Invalid;
use ctxstore_schema::directory::Participant;
use ctxstore_schema::xml::{
    Xml, derived_attributes, ns, optional, read_entry, read_item, read_json, required,
};
use jid::BareJid;
use minidom::Element;

use crate::{Item, ItemRef, MediaType, NodeName, Time};

/// What a [`Subscription`](crate::Subscription) hears.
///
/// Items and gaps come in order and survive a disconnection. The other events are heard only while connected.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// An item was published.
    Item(Item),
    /// An item was published, but only its name could be sent: its attributes do not fit in a stanza, or
    /// its node is transient and sends no payloads.
    Announced(ItemRef),
    /// Items may be missing here, most often because retention removed them before they were delivered.
    #[non_exhaustive]
    Gap {
        /// The nodes that lost items, as far as they are known.
        nodes: Vec<NodeName>,
    },
    /// The latest item of each node; see [`Subscribe::bundle_every`](crate::Subscribe::bundle_every).
    Bundle(Vec<Item>),
    /// An item was removed.
    Retracted(ItemRef),
    /// All items of this node were removed.
    Purged(NodeName),
    /// This node was created; see [`Subscribe::node_events`](crate::Subscribe::node_events).
    Created(NodeName),
    /// This node's configuration changed.
    Configured(NodeName),
    /// This node was deleted. If it is the subscribed one, the stream ends.
    Deleted(NodeName),
    /// A producer or consumer came; see [`Subscribe::directory`](crate::Subscribe::directory).
    Joined(Participant),
    /// A producer or consumer went.
    Left(Participant),
    /// A node has been silent for longer than it expects to be. Its next item ends that.
    #[non_exhaustive]
    Stale {
        /// The node.
        node: NodeName,
        /// When its silence began.
        since: Time,
    },
}

/// What a `<delivery>` holds. Whatever cannot be read still has to be reported and acknowledged.
pub(super) fn read_delivery(delivery: &Element) -> Event {
    let item = delivery.get_child("item", ns::CTXSTORE);
    let announced =
        |item| Ok(Event::Announced(ItemRef { node: required(item, "node")?, id: required(item, "id")? }));
    match item.map(|item| read_item(item).map(Event::Item).or_else(|_| announced(item))) {
        Some(Ok::<_, Invalid>(event)) => event,
        _ => {
            let names = delivery.get_child("gap", ns::CTXSTORE).into_iter().flat_map(Element::children);
            Event::Gap { nodes: names.filter_map(|name| required(name, "node").ok()).collect() }
        }
    }
}

/// The events in a message that is no delivery or bundle.
pub(super) fn read_notification(message: &Element, store: &BareJid) -> Result<Vec<Event>, Invalid> {
    if let Some(stale) = message.get_child("stale", ns::CTXSTORE) {
        return Ok(vec![Event::Stale { node: required(stale, "node")?, since: required(stale, "since")? }]);
    }
    let mut events = Vec::new();
    for row in message.children().filter(|child| child.has_ns(ns::CTXSTORE)) {
        match row.name() {
            "join" => events.push(Event::Joined(read_json(row)?)),
            "leave" => events.push(Event::Left(read_json(row)?)),
            _ => {}
        }
    }
    for change in message.get_child("event", ns::PUBSUB_EVENT).into_iter().flat_map(Element::children) {
        let node = || required::<NodeName>(change, "node");
        match change.name() {
            "items" => {
                for entry in change.children() {
                    let name = ItemRef { node: node()?, id: required(entry, "id")? };
                    let retracted = entry.name() == "retract";
                    events.push(if retracted {
                        Event::Retracted(name)
                    } else {
                        published(entry, name, store)?
                    });
                }
            }
            "purge" => events.push(Event::Purged(node()?)),
            "create" => events.push(Event::Created(node()?)),
            "configuration" => events.push(Event::Configured(node()?)),
            "delete" => events.push(Event::Deleted(node()?)),
            _ => {}
        }
    }
    Ok(events)
}

/// An XEP-0060 item. Only those of transient nodes arrive this way.
fn published(element: &Element, name: ItemRef, store: &BareJid) -> Result<Event, Invalid> {
    let Some(payload) = element.children().next() else { return Ok(Event::Announced(name)) };
    let publisher = optional(element, "publisher")?.unwrap_or_else(|| store.clone());
    if payload.is("entry", ns::CTXSTORE) {
        return read_entry(payload, name.node, name.id, publisher).map(Event::Item);
    }
    // A plain node's event has the payload and nothing else.
    let (media, content) = if payload.is("text", ns::CTXSTORE) {
        (MediaType::text(), payload.text())
    } else if payload.is("json", ns::JSON) {
        (MediaType::json(), payload.text())
    } else {
        let mut xml = Xml::new();
        xml.element(payload)?;
        (MediaType::xml(), xml.into())
    };
    let mut item = Item::new(name.node, name.id, 0, Time::now(), publisher);
    let derived = derived_attributes(payload);
    item.attributes = derived.attributes;
    item.location = derived.location;
    item.content_type = Some(media);
    item.size = content.len() as u64;
    item.content = Some(content.into());
    Ok(Event::Item(item))
}
