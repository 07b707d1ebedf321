//! The retractions that the other service announces.

use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{ItemId, NodeName};
use minidom::Element;

use super::{BridgeTask, Failure};
use crate::processors::Arrival;
use crate::xmpp::frontend::CallError;

/// Those in these messages, if the bridge mirrors them.
pub(super) async fn among(task: &BridgeTask, messages: &[Element]) -> Result<Vec<Arrival>, Failure> {
    let lists = messages.iter().filter(|_| task.bridge.retractions).filter_map(|message| {
        message.get_child("event", ns::PUBSUB_EVENT)?.get_child("items", ns::PUBSUB_EVENT)
    });
    let named = |list: &Element, retract: &Element| {
        Some((xml::required(list, "node").ok()?, xml::required(retract, "id").ok()?))
    };
    let retracted: Vec<(NodeName, ItemId)> = lists
        .flat_map(|list| {
            list.children()
                .filter(|child| child.name() == "retract")
                .filter_map(|each| named(list, each))
                .collect::<Vec<_>>()
        })
        .collect();
    let mut arrivals = Vec::new();
    for (node, id) in retracted {
        // Events and deliveries can overtake each other, so the id may be in use again.
        if is_gone(task, &node, &id).await? {
            arrivals.push(Arrival::Retraction { node, id });
        }
    }
    Ok(arrivals)
}

async fn is_gone(task: &BridgeTask, node: &NodeName, id: &ItemId) -> Result<bool, Failure> {
    let request = |xml: &mut Xml| {
        xml.tag("items").attr("node", node).children(|xml| drop(xml.tag("item").attr("id", id)))
    };
    match task.ask_pubsub("get", request).await {
        Ok(result) => Ok(!result.children().any(|list| list.has_child("item", ns::PUBSUB))),
        Err(CallError::Unreadable) => Ok(false),
        // An item that is too large for a stanza gives this one.
        Err(error @ CallError::Refused { .. }) => Ok(!error.is_one_of(&["not-acceptable"])),
        Err(error) => Err(error.into()),
    }
}
