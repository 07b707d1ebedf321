//! Sends the service's notifications. Each is written once and wrapped for every recipient.

mod changes;
mod updates;

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::xml::{Xml, ns};
use ctxstore_schema::{Facet, Item, NotificationType};
use futures::FutureExt;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use xmpp_parsers::ns::DELAY;

use super::frontend::Frontend;
use super::payload::View;
use crate::delivery::{Notice, Notification, Notifications, Recipient, Update};
use crate::model::{Catalog, EventKind, Node};
use crate::processors::text;

const SHIM: &str = "http://jabber.org/protocol/shim";

/// The server works through the link in order. So that a publisher's reply does not stand behind the events
/// for a [`MANY_RECIPIENTS`], those wait this long.
const HEAD_START: Duration = Duration::from_millis(1);
const MANY_RECIPIENTS: usize = 4;

/// Sends until `stop`, and then what is still waiting.
pub async fn run(frontend: Arc<Frontend>, mut notifications: Notifications, stop: CancellationToken) {
    let mut idle_since = Instant::now();
    while let Some(Some(notification)) = stop.run_until_cancelled(notifications.next()).await {
        // Only after a rest, so that it costs no throughput.
        if notification.recipients.len() >= MANY_RECIPIENTS && idle_since.elapsed() > HEAD_START {
            stop.run_until_cancelled(sleep(HEAD_START)).await;
        }
        send(&frontend, &notification).await;
        idle_since = Instant::now();
    }
    tokio::task::yield_now().await;
    while let Some(Some(notification)) = tokio::task::unconstrained(notifications.next()).now_or_never() {
        send(&frontend, &notification).await;
    }
}

/// The children of a message.
#[derive(Default)]
struct Body {
    full: Xml,
    /// What goes in its place if the message would be too large.
    short: Option<Xml>,
    /// The `<body>` for those who asked for one.
    text: Xml,
}

impl From<Xml> for Body {
    fn from(full: Xml) -> Self {
        Self { full, ..Self::default() }
    }
}

async fn send(frontend: &Frontend, notification: &Notification) {
    let recipients = &notification.recipients;
    let large = notification.content.as_deref();
    match &notification.notice {
        Notice::Event(event) => {
            let node = event.node.as_deref();
            let catalog = &*event.catalog;
            if let (EventKind::Published { entry, .. }, Some(node)) = (&event.kind, node) {
                let body = |facet| {
                    item_event(frontend, catalog, (node, facet), &entry.item, large, false, recipients)
                };
                return fan_out(frontend, recipients, message_type(node), body).await;
            }
            // These must reach somebody who is offline.
            let personal = matches!(
                event.kind,
                EventKind::ApprovalWanted { .. } | EventKind::Subscription { .. } | EventKind::Message { .. }
            );
            let kind = node.filter(|_| !personal).map_or("normal", message_type);
            fan_out(frontend, recipients, kind, |facet| changes::body(event, facet)).await;
        }
        Notice::Call { entry, call } => {
            let body = |_| Xml::build(|xml| changes::write_call(xml, Some(entry), call)).into();
            fan_out(frontend, recipients, "headline", body).await;
        }
        Notice::LastItem { node, entry } => {
            let catalog = frontend.service.state().catalog.clone();
            let body =
                |facet| item_event(frontend, &catalog, (node, facet), &entry.item, large, true, recipients);
            fan_out(frontend, recipients, message_type(node), body).await;
        }
        Notice::Update { update: Update::Item { entry, .. }, previous: None, .. } => {
            let catalog = frontend.service.state().catalog.clone();
            if let Some(node) = catalog.node(entry.node) {
                let body = |facet| {
                    item_event(frontend, &catalog, (node, facet), &entry.item, large, false, recipients)
                };
                fan_out(frontend, recipients, message_type(node), body).await;
            }
        }
        Notice::Update { subscriber, update, previous } => {
            for Recipient { jid, .. } in recipients {
                for body in updates::bodies(subscriber, update, *previous, frontend.room_in_message(jid)) {
                    frontend.outbox.room_for_events().await;
                    frontend.outbox.send(&frontend.message(jid, "headline", |xml| xml.append(&body)));
                }
            }
        }
    }
}

fn message_type(node: &Node) -> &'static str {
    if node.config.notification_type == NotificationType::Normal { "normal" } else { "headline" }
}

async fn fan_out(frontend: &Frontend, recipients: &[Recipient], kind: &str, write: impl Fn(Facet) -> Body) {
    let mut bodies: [Option<Body>; 3] = Default::default();
    for recipient in recipients {
        let body = bodies[recipient.facet as usize].get_or_insert_with(|| write(recipient.facet));
        frontend.outbox.room_for_events().await;
        let sent = |children: &Xml| {
            frontend.outbox.send(&frontend.message(&recipient.jid, kind, |xml| {
                xml.append(children);
                if recipient.include_body {
                    xml.append(&body.text);
                }
                write_headers(xml, recipient);
            }))
        };
        if !body.full.is_empty() && !sent(&body.full) && !body.short.as_ref().is_some_and(sent) {
            tracing::warn!(to = %recipient.jid, "an event does not fit in a stanza even without its payload");
        }
    }
}

/// XEP-0131.
fn write_headers(xml: &mut Xml, recipient: &Recipient) {
    if recipient.collection.is_none() && recipient.subids.is_empty() {
        return;
    }
    xml.tag_in("headers", SHIM).children(|xml| {
        if let Some(collection) = &recipient.collection {
            xml.tag("header")
                .attr("name", "Collection")
                .text(collection.as_ref().map_or("", |name| name.as_str()));
        }
        recipient.subids.iter().for_each(|subid| xml.tag("header").attr("name", "SubID").text(subid));
    });
}

fn event(children: impl FnOnce(&mut Xml)) -> Xml {
    Xml::build(|xml| xml.tag_in("event", ns::PUBSUB_EVENT).children(children))
}

fn item_event(
    frontend: &Frontend,
    catalog: &Catalog,
    (node, facet): (&Node, Facet),
    item: &Item,
    large: Option<&[u8]>,
    delayed: bool,
    recipients: &[Recipient],
) -> Body {
    let view = View::new(&frontend.service, catalog, node, facet);
    let around = |written: Xml| {
        let mut xml = event(|xml| xml.tag("items").attr("node", view.name()).wrap(&written));
        if delayed {
            xml.tag_in("delay", DELAY).attr("stamp", item.published);
        }
        xml
    };
    let bare = around(view.bare_item(item));
    let text = Xml::build(|xml| {
        if recipients.iter().any(|recipient| recipient.include_body) {
            let line = if node.config.deliver_payloads {
                text::reading(node, item)
            } else {
                format!("{} has a new item", text::name(&node.name))
            };
            xml.tag("body").text(line);
        }
    });
    if node.config.deliver_payloads {
        Body { full: around(view.item(item, large)), short: Some(bare), text }
    } else {
        Body { full: bare, short: None, text }
    }
}
