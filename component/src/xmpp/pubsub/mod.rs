//! The requests of XEP-0060 and XEP-0248.

pub mod access;
pub mod configure;
mod newest_first;
mod node_attr;
pub mod publish;
pub mod retrieve;
pub mod subscribe;

use ctxstore_schema::xml::{Xml, ns};

use super::request::{Outcome, Request};

/// A result with these children in a `<pubsub>` of the request's namespace.
fn result(request: &Request<'_>, children: impl FnOnce(&mut Xml)) -> Outcome {
    Ok(enveloped(request, children))
}

fn enveloped(request: &Request<'_>, children: impl FnOnce(&mut Xml)) -> Xml {
    let namespace = if request.payload.has_ns(ns::PUBSUB) { ns::PUBSUB } else { ns::PUBSUB_OWNER };
    Xml::build(|xml| xml.tag_in("pubsub", namespace).children(children))
}

fn wants_ancestors(request: &Request<'_>) -> bool {
    request.payload.has_child("create-ancestors", ns::CTXSTORE)
}
