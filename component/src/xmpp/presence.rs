//! Learning which subscribers are online.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Show;
use ctxstore_schema::xml::Xml;
use futures::StreamExt;
use jid::Jid;
use xmpp_parsers::ns::{DISCO_INFO, PING};

use super::frontend::Frontend;
use super::request::{Outcome, Request, variant};
use crate::model::{Catalog, Node, Subscriber};
use crate::service::{Action, Actor};

const CHECKS_AT_ONCE: usize = 64;
const CHECK_PUBLISHERS_EVERY: Duration = Duration::from_secs(20);
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// What a server answers for a resource that is not online.
const ABSENT: [&str; 3] = ["service-unavailable", "recipient-unavailable", "item-not-found"];

fn send(frontend: &Frontend, to: &str, kind: Option<&str>) {
    frontend
        .outbox
        .send(&Xml::build(|xml| drop(frontend.stanza(xml, "presence", to).optional("type", kind))));
}

pub async fn receive(request: Request<'_>) -> Outcome {
    let frontend = request.frontend;
    let from = &request.stanza.from;
    let account = request.actor.account.as_str();
    match request.stanza.kind.as_str() {
        "" => {
            let show = request.payload.children().find(|child| child.name() == "show");
            let show = show.and_then(|show| variant("show", show.text().trim()).ok());
            request.service.set_presence(from.clone(), Some(show.unwrap_or(Show::Online))).await?;
        }
        "unavailable" => request.service.set_presence(from.clone(), None).await?,
        "probe" => send(frontend, from.as_str(), None),
        "subscribe" => [Some("subscribed"), None].into_iter().for_each(|kind| send(frontend, account, kind)),
        "unsubscribe" => send(frontend, account, Some("unsubscribed")),
        _ => {}
    }
    Ok(Xml::new())
}

/// Whether the node's subscriptions depend on presence.
pub fn matters_on(node: &Node) -> bool {
    node.config.presence_based_delivery || node.config.tempsub
}

fn matters_to(catalog: &Catalog, subscriber: &Subscriber) -> bool {
    let options = &subscriber.options;
    options.until_offline
        || !options.show_values.is_empty()
        || catalog.node(subscriber.node).is_some_and(|node| matters_on(node))
}

/// Asks for the presence of those subscribers whose subscriptions depend on it, unless they send it already.
pub fn ask_where_needed<'a>(
    frontend: &Frontend,
    catalog: &Catalog,
    subscribers: impl IntoIterator<Item = &'a Arc<Subscriber>>,
) {
    let mut asked = HashSet::new();
    for subscriber in subscribers.into_iter().filter(|subscriber| matters_to(catalog, subscriber)) {
        if catalog.presence(&subscriber.account).is_empty() && asked.insert(&subscriber.account) {
            // A server that approved earlier answers the first by itself, and the second with the presence.
            ["subscribe", "probe"]
                .into_iter()
                .for_each(|kind| send(frontend, subscriber.account.as_str(), Some(kind)));
        }
    }
}

/// Catches up with who came and went while the link was down.
pub async fn refresh(frontend: &Frontend) {
    let online: Vec<Jid> = {
        let catalog = &frontend.service.state().catalog;
        let dependent = catalog.all_subscribers().filter(|subscriber| matters_to(catalog, subscriber));
        let accounts: HashSet<_> = dependent.map(|subscriber| subscriber.account.as_str()).collect();
        accounts.into_iter().for_each(|account| send(frontend, account, Some("probe")));
        catalog.all_presence().map(|presence| presence.jid.clone()).collect()
    };
    check_online(frontend, online).await;
}

/// A server need not tell a privileged entity of a connection that has merely broken.
pub async fn watch_publishers(frontend: &Frontend) {
    loop {
        tokio::time::sleep(CHECK_PUBLISHERS_EVERY).await;
        check_publishers(frontend).await;
    }
}

async fn check_publishers(frontend: &Frontend) {
    let online: Vec<Jid> = {
        let catalog = &frontend.service.state().catalog;
        let access = frontend.service.access(catalog);
        let purging: Vec<_> = catalog.privileged_nodes().filter(|node| node.config.purge_offline).collect();
        let publishes =
            |jid: &Jid| purging.iter().any(|node| access.allows(&Actor::new(jid), node, Action::Publish));
        catalog.all_presence().map(|presence| presence.jid.clone()).filter(publishes).collect()
    };
    check_online(frontend, online).await;
}

async fn check_online(frontend: &Frontend, online: Vec<Jid>) {
    let check = async |jid: Jid| {
        // A client that lacks a feature answers as its server would in its absence, so two are tried.
        if is_absent(frontend, &jid, ("ping", PING)).await
            && is_absent(frontend, &jid, ("query", DISCO_INFO)).await
        {
            drop(frontend.service.set_presence(jid, None));
        }
    };
    futures::stream::iter(online).for_each_concurrent(CHECKS_AT_ONCE, check).await;
}

async fn is_absent(frontend: &Frontend, jid: &Jid, (name, namespace): (&'static str, &'static str)) -> bool {
    let request = Xml::build(|xml| drop(xml.tag_in(name, namespace)));
    let reply = frontend.call(jid, "get", &request, CHECK_TIMEOUT).await;
    reply.is_err_and(|error| error.is_one_of(&ABSENT))
}
