//! Which handler takes which request. A new request is a line in [`ROUTES`].

use ctxstore_schema::Invalid;
use ctxstore_schema::xml::Xml;
use ctxstore_schema::xml::ns::{CTXSTORE, PUBSUB, PUBSUB_OWNER};
use futures::future::BoxFuture;
use minidom::Element;
use xmpp_parsers::ns::{DISCO_INFO, DISCO_ITEMS, MAM, PING, VERSION};

use super::commands::COMMANDS;
use super::extensions::{durable, nodes, processors, queries, sources, transfer};
use super::fault::{Condition, Fault};
use super::pubsub::{access, configure, publish, retrieve, subscribe};
use super::request::{Outcome, Request, verb_of};
use super::stanza::Stanza;
use super::{commands, disco, mam, messages, presence};

type Handler = for<'a> fn(Request<'a>) -> BoxFuture<'a, Outcome>;

/// How a request relates to the earlier ones of its sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// It queues its write before it first waits, so it can start at once. It may peek at nodes, and so
    /// waits for a `Reshape`.
    Write,
    /// A write that creates or deletes a node.
    Reshape,
    /// It starts when the earlier ones are answered, and the later ones wait for it.
    Alone,
    /// It starts when the earlier ones are answered, and is answered out of order: it may take long.
    Detached,
}

pub struct Routed {
    pub order: Order,
    pub handler: Handler,
    /// The element that the handler is to be given.
    pub payload: Element,
}

struct Route {
    kind: &'static str,
    namespace: &'static str,
    verb: &'static str,
    order: Order,
    handler: Handler,
}

macro_rules! routes {
    ($($kind:ident $namespace:ident $verb:literal => $order:ident $handler:path,)*) => {
        &[$(Route {
            kind: stringify!($kind),
            namespace: $namespace,
            verb: $verb,
            order: Order::$order,
            handler: |request| Box::pin($handler(request)),
        },)*]
    };
}

const ROUTES: &[Route] = routes! {
    set PUBSUB "publish" => Write publish::publish,
    set PUBSUB "retract" => Write publish::retract,
    get PUBSUB "items" => Alone retrieve::items,
    set PUBSUB "create" => Reshape configure::create,
    set PUBSUB "subscribe" => Write subscribe::subscribe,
    set PUBSUB "unsubscribe" => Write subscribe::unsubscribe,
    get PUBSUB "options" => Alone subscribe::options,
    set PUBSUB "options" => Alone subscribe::set_options,
    get PUBSUB "default" => Alone subscribe::default_options,
    get PUBSUB "subscriptions" => Alone access::own_subscriptions,
    get PUBSUB "affiliations" => Alone access::own_affiliations,
    get PUBSUB_OWNER "configure" => Alone configure::form,
    set PUBSUB_OWNER "configure" => Write configure::configure,
    get PUBSUB_OWNER "default" => Alone configure::default_form,
    set PUBSUB_OWNER "delete" => Reshape configure::delete,
    set PUBSUB_OWNER "purge" => Write publish::purge,
    set PUBSUB_OWNER "collection" => Alone configure::associate,
    get PUBSUB_OWNER "subscriptions" => Alone access::subscriptions,
    set PUBSUB_OWNER "subscriptions" => Write access::set_subscriptions,
    get PUBSUB_OWNER "affiliations" => Alone access::affiliations,
    set PUBSUB_OWNER "affiliations" => Write access::set_affiliations,
    get DISCO_INFO "query" => Alone disco::info,
    get DISCO_ITEMS "query" => Alone disco::items,
    get MAM "query" => Alone mam::form,
    set MAM "query" => Alone mam::query,
    set COMMANDS "command" => Alone commands::execute,
    get PING "ping" => Write ping,
    get VERSION "query" => Write version,
    get CTXSTORE "get" => Alone queries::get,
    get CTXSTORE "search" => Alone queries::search,
    get CTXSTORE "latest" => Alone queries::latest,
    get CTXSTORE "series" => Alone queries::series,
    get CTXSTORE "lineage" => Alone queries::lineage,
    get CTXSTORE "node" => Alone nodes::node,
    get CTXSTORE "find-nodes" => Alone nodes::find,
    get CTXSTORE "subscriptions" => Alone durable::subscriptions,
    get CTXSTORE "subscribers" => Alone durable::subscribers,
    set CTXSTORE "ack" => Write durable::acknowledge,
    set CTXSTORE "upload" => Alone transfer::upload,
    get CTXSTORE "download" => Alone transfer::download,
    set CTXSTORE "processor" => Write processors::put,
    get CTXSTORE "processor" => Alone processors::get,
    get CTXSTORE "processors" => Alone processors::list,
    set CTXSTORE "delete-processor" => Write processors::delete,
    get CTXSTORE "members" => Alone processors::members,
    set CTXSTORE "tell" => Write processors::tell,
    set CTXSTORE "register" => Write sources::register,
    set CTXSTORE "unregister" => Write sources::unregister,
    get CTXSTORE "directory" => Alone sources::directory,
    get CTXSTORE "fresh" => Detached sources::fresh,
};

/// The XEP-0060 verbs that another element of their namespace may follow.
const COMPANIONS: [(&str, &str); 3] =
    [("create", "configure"), ("subscribe", "options"), ("publish", "publish-options")];

pub fn find(stanza: &Stanza, mut element: Element) -> Result<Routed, Fault> {
    if !stanza.is_iq_request() {
        let handler: Handler = match stanza.name.as_str() {
            "presence" => |request| Box::pin(presence::receive(request)),
            _ => |request| Box::pin(messages::receive(request)),
        };
        return Ok(Routed { order: Order::Write, handler, payload: element });
    }
    let (Some(payload), None) = (element.unshift_child(), element.unshift_child()) else {
        return Err(Fault::bad_request("an IQ request holds exactly one element"));
    };
    let verb = verb_of(&payload);
    let mut named = ROUTES.iter().filter(|route| verb.is(route.verb, route.namespace));
    let Some(route) = named.clone().find(|route| route.kind == stanza.kind) else {
        return Err(match named.next() {
            Some(other) => {
                Fault::bad_request(format!("<{}> goes in an IQ of type {}", other.verb, other.kind))
            }
            None => unknown(verb),
        });
    };
    if payload.name() == "pubsub" {
        let mut others = payload.children().filter(|child| child.has_ns(route.namespace)).skip(1).peekable();
        others.next_if(|other| COMPANIONS.contains(&(route.verb, other.name())));
        if let Some(other) = others.next() {
            return Err(Fault::bad_request(format!(
                "{} cannot follow <{}>",
                Invalid::quote(other.name()),
                route.verb
            )));
        }
    }
    let order =
        if route.verb == "publish" && publish::uses_upload(verb) { Order::Alone } else { route.order };
    Ok(Routed { order, handler: route.handler, payload })
}

fn unknown(verb: &Element) -> Fault {
    let known = ROUTES.iter().any(|route| verb.has_ns(route.namespace));
    let condition = if known { Condition::BadRequest } else { Condition::ServiceUnavailable };
    Fault::new(
        condition,
        format!("there is no request {} in {}", Invalid::quote(verb.name()), Invalid::quote(&verb.ns())),
    )
}

/// XEP-0199. Like every reply, its result follows those of the sender's earlier requests.
async fn ping(_: Request<'_>) -> Outcome {
    Ok(Xml::new())
}

/// XEP-0092.
async fn version(_: Request<'_>) -> Outcome {
    Ok(Xml::build(|xml| {
        xml.tag_in("query", VERSION).children(|xml| {
            xml.tag("name").text("ctxstore");
            xml.tag("version").text(env!("CARGO_PKG_VERSION"));
        });
    }))
}
