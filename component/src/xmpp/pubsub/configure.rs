//! Creating, configuring, moving and deleting nodes.

use ctxstore_schema::xml::{self, Form, FormKind, Xml, ns};
use ctxstore_schema::{NodeConfig, NodeKind, NodeName, NodeSpec, Reader};

use super::{result, wants_ancestors};
use crate::model::{Catalog, Node};
use crate::service::{Action, Ancestors, Deletion, Error, ErrorKind};
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::stanza_error::{Condition, StanzaError};
use crate::xmpp::{presence, rosters};

const PARENT: &str = "pubsub#collection";

/// The settings that mean nothing on a collection.
const LEAF_ONLY: [&str; 11] = [
    "deliver_payloads",
    "expect_every",
    "item_expire",
    "itemreply",
    "max_items",
    "max_payload_size",
    "newest_first",
    "persist_items",
    "publish_node_full",
    "purge_offline",
    "send_last_published_item",
];

/// The form of a collection with more children than fit leaves that field out.
const CHILDREN_SHARE_OF_ROOM: usize = 8;

const MAX_GRANTS_TOLD: usize = 20;

/// Reads a configuration or publish-options form.
pub fn read_spec(request: &Request<'_>, form: &Form) -> Result<NodeSpec, StanzaError> {
    if let Some(model @ ("presence" | "roster")) = form.value("pubsub#access_model")
        && request.service.state().catalog.rosters.live_privileges().next().is_none()
    {
        let text = format!(
            "the {model} access model needs a server that lets the store read rosters (XEP-0356); use open, authorize or whitelist"
        );
        return Err(StanzaError::pubsub(Condition::NotAcceptable, "unsupported-access-model", text));
    }
    xml::read_node_form(form).map_err(|error| StanzaError::of(ErrorKind::InvalidConfig, error))
}

/// XEP-0248 has its own error for a change to what creation fixed.
pub fn refusal(error: Error) -> StanzaError {
    if error.kind == ErrorKind::Conflict {
        StanzaError::of(ErrorKind::InvalidTree, error)
    } else {
        error.into()
    }
}

fn spec_of(catalog: &Catalog, kind: NodeKind, config: &NodeConfig) -> NodeSpec {
    let mut spec = NodeSpec::default();
    spec.kind = Some(kind);
    spec.parent = Some(None);
    spec.config = config.fields();
    let unused = if kind == NodeKind::Collection { &LEAF_ONLY[..] } else { &["children_max", "private"] };
    spec.config.retain(|field, _| !unused.contains(&field.as_str()));
    if catalog.rosters.live_privileges().next().is_none() {
        spec.config.remove("roster_groups_allowed");
    }
    if !config.purge_offline && !catalog.rosters.live_privileges().any(|privilege| privilege.presence) {
        spec.config.remove("purge_offline");
    }
    spec
}

/// All that the node's form shows, but its children.
pub fn current_spec(catalog: &Catalog, node: &Node) -> NodeSpec {
    let mut spec = spec_of(catalog, node.kind, &node.config);
    spec.content_type = node.content_type.clone();
    spec.parent = Some(catalog.node(node.parent).map(|parent| parent.name.clone()));
    spec
}

pub async fn create(request: Request<'_>) -> Outcome {
    let configure = request.payload.get_child("configure", ns::PUBSUB);
    if configure.is_some_and(|configure| configure.attr("node").is_some()) {
        return Err(StanzaError::bad_request("the node is named in <create>, not in <configure>"));
    }
    let form = configure.and_then(Form::inside).filter(|form| !form.is_cancelled()).unwrap_or_default();
    form.expect_type(ns::NODE_CONFIG)?;
    let mut spec = read_spec(&request, &form)?;
    if form.values(PARENT).is_some_and(<[_]>::is_empty) {
        spec.parent = None;
    }
    let ancestors = if wants_ancestors(&request) { Ancestors::Create } else { Ancestors::Leave };
    let created = request.service.create(&request.actor, request.optional_node()?, spec, ancestors).await?;
    let node = created.node;
    rosters::fetch_missing(request.frontend, node.name.as_str()).await;
    request.warn(&node.name, &created.warnings);
    result(&request, |xml| drop(xml.tag("create").attr("node", &node.name)))
}

pub async fn form(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let state = request.service.view().await?;
    let (node, _) = request.service.access(&state.catalog).open(&request.actor, &name, Action::Manage)?;
    let mut spec = current_spec(&state.catalog, node);
    if node.is_collection() {
        let children: Vec<_> = state.catalog.children(node.id).map(|child| child.name.clone()).collect();
        let bytes: usize = children.iter().map(|child| child.as_str().len() + 1).sum();
        spec.children = (bytes < request.room() / CHILDREN_SHARE_OF_ROOM).then_some(children);
    }
    form_result(&request, "configure", Some(&name), &spec).await
}

pub async fn default_form(request: Request<'_>) -> Outcome {
    let asked = Form::inside(request.verb());
    let asked =
        request.verb().attr("type").or(asked.as_ref().and_then(|form| form.value("pubsub#node_type")));
    let kind = match asked {
        None | Some("leaf") => NodeKind::Plain,
        Some("collection") => NodeKind::Collection,
        Some(_) => return Err(StanzaError::bad_request("a node's type is leaf or collection")),
    };
    let mut spec = spec_of(&request.service.state().catalog, kind, &request.service.settings().defaults);
    match kind {
        NodeKind::Collection => spec.children = Some(Vec::new()),
        _ => spec = spec.with("content_type", serde_json::Value::Null),
    }
    form_result(&request, "default", None, &spec).await
}

async fn form_result(
    request: &Request<'_>,
    verb: &'static str,
    name: Option<&NodeName>,
    spec: &NodeSpec,
) -> Outcome {
    let mut form = Xml::new();
    let groups = rosters::groups_of(request.frontend, &request.actor.account).await;
    let groups: Vec<_> = groups.iter().map(String::as_str).collect();
    xml::write_node_form_offering(&mut form, FormKind::Form, ns::NODE_CONFIG, spec, &groups)?;
    result(request, |xml| xml.tag(verb).optional("node", name).wrap(&form))
}

pub async fn configure(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let form = Form::inside(request.verb())
        .ok_or_else(|| StanzaError::bad_request("<configure> needs a data form"))?;
    form.expect_type(ns::NODE_CONFIG)?;
    let mut spec = if form.is_cancelled() { NodeSpec::default() } else { read_spec(&request, &form)? };
    let is_collection = request.peek(&name).is_some_and(|(node, _)| node.is_collection());
    if is_collection && !form.is_cancelled() && form.value("pubsub#node_type") == Some("leaf") {
        spec.kind = Some(NodeKind::Plain);
    }
    let before = request.peek(&name).map(|(node, _)| node);
    // A client sends the whole form back, which is not setting the access on purpose.
    let unchanged = before.as_ref().map(|node| serde_json::json!(node.config.access_model));
    if spec.config.len() > 1 && spec.config.get("access_model") == unchanged.as_ref() {
        spec.config.remove("access_model");
    }
    let change = request.service.configure(&request.actor, name.clone(), spec).await.map_err(refusal)?;
    rosters::fetch_missing(request.frontend, name.as_str()).await;
    request.warn(&name, &change.warnings);
    request.warn(&name, &Vec::from_iter(remaining_grants(&change.grants)));
    if let Some(node) = before.filter(|node| !presence::matters_on(node)) {
        let state = request.service.state();
        presence::ask_where_needed(request.frontend, &state.catalog, state.catalog.subscribers_on(node.id));
    }
    Ok(Xml::new())
}

fn remaining_grants(grants: &[Reader]) -> Option<String> {
    let line = |grant: &Reader| Some(format!("\n{} {}", grant.jid.as_ref()?, grant.why));
    let lines: String = grants.iter().take(MAX_GRANTS_TOLD).filter_map(line).collect();
    (!grants.is_empty())
        .then(|| format!("It is private. Rights to read that remain ({}):{lines}", grants.len()))
}

/// `<associate>` and `<dissociate>` of XEP-0248.
pub async fn associate(request: Request<'_>) -> Outcome {
    let collection = request.optional_node()?;
    let mut changes = request.verb().children();
    let change = changes.next().filter(|change| matches!(change.name(), "associate" | "dissociate"));
    let (Some(change), None) = (change, changes.next()) else {
        return Err(StanzaError::bad_request("<collection> holds one <associate> or <dissociate>"));
    };
    let child: NodeName = xml::required(change, "node")?;
    let mut spec = NodeSpec::default();
    spec.parent = Some(collection.clone());
    if change.name() == "dissociate" {
        let state = request.service.view().await?;
        let (node, _) =
            request.service.access(&state.catalog).open(&request.actor, &child, Action::Manage)?;
        if collection.is_none() || current_spec(&state.catalog, node).parent != spec.parent {
            return Err(StanzaError::bad_request(format!("{child} is not in that collection")));
        }
        spec.parent = Some(None);
    }
    let change = request.service.configure(&request.actor, child.clone(), spec).await?;
    request.warn(&child, &change.warnings);
    Ok(Xml::new())
}

pub async fn delete(request: Request<'_>) -> Outcome {
    let root = || StanzaError::new(Condition::NotAllowed, "the root cannot be deleted; name a node");
    let name = request.optional_node()?.ok_or_else(root)?;
    let redirect = request.verb().get_child("redirect", ns::PUBSUB_OWNER);
    let redirect = redirect.map(|redirect| xml::required(redirect, "uri")).transpose()?;
    let recursive = request.verb().has_child("recursive", ns::CTXSTORE);
    request.service.delete(&request.actor, name, Deletion { redirect, recursive, erase: false }).await?;
    Ok(Xml::new())
}
