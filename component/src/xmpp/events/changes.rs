//! The messages about everything but new items.

use ctxstore_schema::Facet;
use ctxstore_schema::directory::Call;
use ctxstore_schema::xml::{self, FormKind, Xml, ns, write_field};

use super::{Body, event};
use crate::model::{Event, EventKind, Node, NodeId, Subscriber};
use crate::xmpp::messages::AUTHORIZATION;
use crate::xmpp::payload::name_of;
use crate::xmpp::pubsub::configure::current_spec;
use crate::xmpp::request::word;

pub fn body(change: &Event, facet: Facet) -> Body {
    let named = |facet| change.node.as_ref().map(|node| name_of(node, facet));
    let name = named(facet);
    let about = |tag, children: &dyn Fn(&mut Xml)| {
        event(|xml| xml.tag(tag).optional("node", name.as_ref()).children(children))
    };
    let moved = |tag, collection: &NodeId| {
        let collection = change.catalog.node(*collection).map(|collection| &collection.name);
        event(|xml| {
            xml.tag("collection")
                .optional("node", collection)
                .children(|xml| drop(xml.tag(tag).optional("node", name.as_ref())))
        })
    };
    Body::from(match &change.kind {
        EventKind::Pinged => about("items", &|_| {}),
        EventKind::Retracted { ids, .. } => {
            about("items", &|xml| ids.iter().for_each(|id| drop(xml.tag("retract").attr("id", id))))
        }
        EventKind::Purged => about("purge", &|_| {}),
        EventKind::Created => about("create", &|_| {}),
        EventKind::Configured => {
            let node = change.node.as_deref().filter(|node| node.config.deliver_payloads);
            let full =
                about("configuration", &|xml| node.iter().for_each(|node| write_config(xml, change, node)));
            return Body { full, short: Some(about("configuration", &|_| {})), text: Xml::new() };
        }
        EventKind::Deleted { redirect } => {
            about("delete", &|xml| redirect.iter().for_each(|uri| drop(xml.tag("redirect").attr("uri", uri))))
        }
        EventKind::Associated { collection } => moved("associate", collection),
        EventKind::Dissociated { collection } => moved("dissociate", collection),
        EventKind::Stale { since } => Xml::build(|xml| {
            drop(xml.tag_in("stale", ns::CTXSTORE).optional("node", name.as_ref()).attr("since", since))
        }),
        EventKind::Subscription { subscriber, state, .. } => event(|xml| {
            let tag = xml
                .tag("subscription")
                .optional("node", named(subscriber.facet))
                .attr("jid", &subscriber.jid);
            tag.attr("subscription", word(state))
                .attr("subid", &subscriber.id)
                .optional("expiry", subscriber.options.expire);
        }),
        EventKind::ApprovalWanted { subscriber, .. } => {
            approval_request(&named(subscriber.facet).unwrap_or_default(), subscriber)
        }
        EventKind::Affiliation { account, affiliation } => Xml::build(|xml| {
            let entry = |xml: &mut Xml| {
                drop(
                    xml.tag("affiliation")
                        .attr("jid", account.as_str())
                        .attr("affiliation", word(affiliation)),
                )
            };
            xml.tag_in("pubsub", ns::PUBSUB)
                .children(|xml| xml.tag("affiliations").optional("node", name.as_ref()).children(entry));
        }),
        EventKind::Directory { participant, joined } => Xml::build(|xml| {
            xml.tag_in(if *joined { "join" } else { "leave" }, ns::CTXSTORE)
                .children(|xml| xml.json(participant));
        }),
        EventKind::Message { call, .. } => Xml::build(|xml| {
            if let Call::Message { body, .. } = call {
                xml.tag("body").text(body);
            }
            write_call(xml, None, call);
        }),
        EventKind::Call { .. } | EventKind::Published { .. } | EventKind::LastItemDue { .. } => Xml::new(),
    })
}

pub fn write_call(xml: &mut Xml, entry: Option<&str>, call: &Call) {
    xml.tag_in("call", ns::CTXSTORE).optional("entry", entry).children(|xml| xml.json(call));
}

fn write_config(xml: &mut Xml, change: &Event, node: &Node) {
    if let Err(error) =
        xml::write_node_form(xml, FormKind::Result, ns::NODE_CONFIG, &current_spec(&change.catalog, node))
    {
        tracing::error!("the configuration of {} has no form: {error}", node.name);
    }
}

fn approval_request(node: &str, subscriber: &Subscriber) -> Xml {
    Xml::build(|xml| {
        xml.tag("body").text(format_args!("{} asks to subscribe to {node}.", subscriber.jid));
        xml::write_form(xml, FormKind::Form, AUTHORIZATION, |xml| {
            write_field(xml, "pubsub#subid", "hidden", [&subscriber.id]);
            write_field(xml, "pubsub#node", "text-single", [node]);
            write_field(xml, "pubsub#subscriber_jid", "jid-single", [&subscriber.jid]);
            let allow = xml.tag("field").attr("var", "pubsub#allow").attr("type", "boolean");
            allow.attr("label", "Allow this subscription").children(|xml| xml.tag("value").text(false));
        });
    })
}
