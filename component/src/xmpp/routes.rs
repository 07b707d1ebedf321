//! Which handler takes which request. A new request is a line in [`ROUTES`].

use ctxstore_schema::Invalid;
use ctxstore_schema::xml::Xml;
use ctxstore_schema::xml::ns::{CTXSTORE, PUBSUB, PUBSUB_OWNER};
use futures::future::BoxFuture;
use minidom::Element;
use xmpp_parsers::ns::{DISCO_INFO, DISCO_ITEMS, MAM, PING, VERSION};

use super::commands::COMMANDS;
use super::extensions::{durable, nodes, processors, queries, sources, transfer};
use super::pubsub::{access, configure, publish, retrieve, subscribe};
use super::request::{Outcome, Request, verb_of};
use super::stanza::Stanza;
use super::stanza_error::{Condition, StanzaError};
use super::{commands, disco, mam, messages, presence};

type Handler = for<'a> fn(Request<'a>) -> BoxFuture<'a, Outcome>;

/// How a request relates to the earlier ones of its sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sequencing {
    /// It queues its write before it first waits, so it can start at once. It may peek at nodes, and so
    /// waits for a `Reshape`.
    Write,
    /// A write that creates or deletes a node.
    ChangesNodes,
    /// It starts when the earlier ones are answered, and the later ones wait for it.
    Exclusive,
    /// It starts when the earlier ones are answered, and is answered out of order: it may take long.
    Detached,
}

pub struct Routed {
    pub sequencing: Sequencing,
    pub handler: Handler,
    /// The element that the handler is to be given.
    pub payload: Element,
}

struct Route {
    kind: &'static str,
    namespace: &'static str,
    verb: &'static str,
    sequencing: Sequencing,
    handler: Handler,
}

macro_rules! routes {
    ($($kind:ident $namespace:ident $verb:literal => $sequencing:ident $handler:path,)*) => {
        &[$(Route {
            kind: stringify!($kind),
            namespace: $namespace,
            verb: $verb,
            sequencing: Sequencing::$sequencing,
            handler: |request| Box::pin($handler(request)),
        },)*]
    };
}

const ROUTES: &[Route] = routes! {
    set PUBSUB "publish" => Write publish::publish,
    set PUBSUB "retract" => Write publish::retract,
    get PUBSUB "items" => Exclusive retrieve::items,
    set PUBSUB "create" => ChangesNodes configure::create,
    set PUBSUB "subscribe" => Write subscribe::subscribe,
    set PUBSUB "unsubscribe" => Write subscribe::unsubscribe,
    get PUBSUB "options" => Exclusive subscribe::options,
    set PUBSUB "options" => Exclusive subscribe::set_options,
    get PUBSUB "default" => Exclusive subscribe::default_options,
    get PUBSUB "subscriptions" => Exclusive access::own_subscriptions,
    get PUBSUB "affiliations" => Exclusive access::own_affiliations,
    get PUBSUB_OWNER "configure" => Exclusive configure::form,
    set PUBSUB_OWNER "configure" => Write configure::configure,
    get PUBSUB_OWNER "default" => Exclusive configure::default_form,
    set PUBSUB_OWNER "delete" => ChangesNodes configure::delete,
    set PUBSUB_OWNER "purge" => Write publish::purge,
    set PUBSUB_OWNER "collection" => Exclusive configure::associate,
    get PUBSUB_OWNER "subscriptions" => Exclusive access::subscriptions,
    set PUBSUB_OWNER "subscriptions" => Write access::set_subscriptions,
    get PUBSUB_OWNER "affiliations" => Exclusive access::affiliations,
    set PUBSUB_OWNER "affiliations" => Write access::set_affiliations,
    get DISCO_INFO "query" => Exclusive disco::info,
    get DISCO_ITEMS "query" => Exclusive disco::items,
    get MAM "query" => Exclusive mam::form,
    set MAM "query" => Exclusive mam::query,
    set COMMANDS "command" => Exclusive commands::execute,
    get PING "ping" => Write ping,
    get VERSION "query" => Write version,
    get CTXSTORE "get" => Exclusive queries::get,
    get CTXSTORE "search" => Exclusive queries::search,
    get CTXSTORE "latest" => Exclusive queries::latest,
    get CTXSTORE "series" => Exclusive queries::series,
    get CTXSTORE "states" => Exclusive queries::states,
    get CTXSTORE "fields" => Exclusive queries::fields,
    set CTXSTORE "rename" => Exclusive nodes::rename,
    set CTXSTORE "delete-range" => Exclusive nodes::delete_range,
    get CTXSTORE "lineage" => Exclusive queries::lineage,
    get CTXSTORE "node" => Exclusive nodes::node,
    get CTXSTORE "find-nodes" => Exclusive nodes::find,
    get CTXSTORE "subscriptions" => Exclusive durable::subscriptions,
    get CTXSTORE "subscribers" => Exclusive durable::subscribers,
    set CTXSTORE "ack" => Write durable::acknowledge,
    set CTXSTORE "upload" => Exclusive transfer::upload,
    get CTXSTORE "download" => Exclusive transfer::download,
    set CTXSTORE "processor" => Write processors::put,
    get CTXSTORE "processor" => Exclusive processors::get,
    get CTXSTORE "processors" => Exclusive processors::list,
    set CTXSTORE "delete-processor" => Write processors::delete,
    get CTXSTORE "members" => Exclusive processors::members,
    set CTXSTORE "tell" => Write processors::tell,
    get CTXSTORE "alerts" => Exclusive processors::firing,
    set CTXSTORE "alert" => Detached processors::act_on_alert,
    set CTXSTORE "register" => Write sources::register,
    set CTXSTORE "unregister" => Write sources::unregister,
    get CTXSTORE "directory" => Exclusive sources::directory,
    get CTXSTORE "fresh" => Detached sources::fresh,
};

/// The XEP-0060 verbs that another element of their namespace may follow.
const COMPANIONS: [(&str, &str); 3] =
    [("create", "configure"), ("subscribe", "options"), ("publish", "publish-options")];

pub fn find(stanza: &Stanza, mut element: Element) -> Result<Routed, StanzaError> {
    if !stanza.is_iq_request() {
        let handler: Handler = match stanza.name.as_str() {
            "presence" => |request| Box::pin(presence::receive(request)),
            _ => |request| Box::pin(messages::receive(request)),
        };
        return Ok(Routed { sequencing: Sequencing::Write, handler, payload: element });
    }
    let (Some(payload), None) = (element.unshift_child(), element.unshift_child()) else {
        return Err(StanzaError::bad_request("an IQ request holds exactly one element"));
    };
    let verb = verb_of(&payload);
    let mut named = ROUTES.iter().filter(|route| verb.is(route.verb, route.namespace));
    let Some(route) = named.clone().find(|route| route.kind == stanza.kind) else {
        return Err(match named.next() {
            Some(other) => {
                StanzaError::bad_request(format!("<{}> goes in an IQ of type {}", other.verb, other.kind))
            }
            None => unknown(verb),
        });
    };
    if payload.name() == "pubsub" {
        let mut others = payload.children().filter(|child| child.has_ns(route.namespace)).skip(1).peekable();
        others.next_if(|other| COMPANIONS.contains(&(route.verb, other.name())));
        if let Some(other) = others.next() {
            return Err(StanzaError::bad_request(format!(
                "{} cannot follow <{}>",
                Invalid::quote(other.name()),
                route.verb
            )));
        }
    }
    let sequencing = if route.verb == "publish" && publish::uses_upload(verb) {
        Sequencing::Exclusive
    } else {
        route.sequencing
    };
    Ok(Routed { sequencing, handler: route.handler, payload })
}

fn unknown(verb: &Element) -> StanzaError {
    let known = ROUTES.iter().any(|route| verb.has_ns(route.namespace));
    let condition = if known { Condition::BadRequest } else { Condition::ServiceUnavailable };
    StanzaError::new(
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
