//! Publishing one item: the body is its content, and the query describes it.

use std::borrow::Cow;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use ctxstore_schema::limits::MAX_CONTENT_BYTES;
use ctxstore_schema::{
    ConfigPatch, Invalid, ItemId, ItemRef, MediaType, NewItem, NodeConfig, NodeName, NodeSpec, Receipt,
    Value, content,
};
use jid::BareJid;
use serde::Deserialize;
use utoipa::IntoParams;

use super::Binary;
use super::form::{Fields, looks_like_form};
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::body::{FORM, Incoming, from_json, label};
use crate::http::request::{Caller, Moment, Name, Parameters};
use crate::service::{Actor, AutoCreate, Draft, Publish};

/// A body of up to this many bytes is read before the right to publish is checked.
const SHORT_BODY_BYTES: u64 = 64 * 1024;
const LABEL_OF_FETCH: &[u8] = b"text/plain;charset=UTF-8";

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Publishing {
    /// Replaces the item with this id. Default: a timestamp.
    id: Option<ItemId>,
    /// Leave an existing item with this id alone.
    if_absent: bool,
    /// When it was observed.
    time: Option<Moment>,
    /// When it stops being served.
    expires: Option<Moment>,
    /// An item it was made from: `NODE@ID`, or `{"node": ..., "id": ...}`.
    caused_by: Vec<String>,
    /// For admins: the account whose item it is.
    #[param(value_type = Option<String>)]
    publisher: Option<BareJid>,
}

/// Publish an item
///
/// The parameters `attr.KEY` and `location.FIELD` describe the item, and `require.FIELD` is a
/// precondition on the node's configuration. A missing node is created with the body's type.
#[utoipa::path(post, path = "/api/v1/items/{name}", tag = "items", params(Publishing),
    request_body(content((String = "text/plain"), (Binary = "application/octet-stream"))),
    responses((status = 201, body = Receipt), (status = 200, body = Receipt, description = "It was there already.")))]
pub(super) async fn publish(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    request: Request,
) -> Result<(StatusCode, Json<Receipt>), Problem> {
    let (parts, body) = request.into_parts();
    let mut parameters = Parameters::parse(parts.uri.query())?;
    let options = preconditions(parameters.take_prefixed("require.")?)?;
    let (mut item, publisher) = describe(parameters)?;
    (item.content_type, item.charset) = label(&parts.headers)?;
    let body = Incoming::new(&parts.headers, body, MAX_CONTENT_BYTES)?;
    let mut draft = with_content(&app, &actor, &node, item, body).await?;
    draft.publisher = publisher;
    let header = parts.headers.get(CONTENT_TYPE).map_or(&[][..], |header| header.as_bytes());
    let leaves_type_open = options.content_type.is_none() && options.kind.is_none();
    let warning = leaves_type_open.then(|| recognize_fields(&app, &node, header, &mut draft.item)).flatten();
    publish_one(&app, &actor, node, draft, options, warning).await
}

pub(super) async fn publish_one(
    app: &App,
    actor: &Actor,
    node: NodeName,
    draft: Draft,
    options: NodeSpec,
    warning: Option<String>,
) -> Result<(StatusCode, Json<Receipt>), Problem> {
    let publish = Publish { node, items: vec![draft], options, auto_create: AutoCreate::Typed };
    let receipts = app.service.publish(actor, publish).await?;
    let mut receipt =
        receipts.into_iter().next().ok_or_else(|| Problem::new(Code::Internal, "there is no receipt"))?;
    receipt.warnings.extend(warning);
    Ok((if receipt.duplicate { StatusCode::OK } else { StatusCode::CREATED }, Json(receipt)))
}

/// Makes JSON of the fields that clients send under a label that they did not choose: weather stations send forms, and
/// JavaScript's `fetch` calls JSON plain text. It may return a warning.
fn recognize_fields(app: &App, name: &NodeName, header: &[u8], item: &mut NewItem) -> Option<String> {
    let body = item.content.as_deref()?;
    let is_form = header.starts_with(FORM.as_bytes()) && looks_like_form(body);
    let is_text = item.content_type.as_ref().is_some_and(|media| media.as_str() == "text/plain");
    if !(is_form || (is_text && content::is_json_object(body))) {
        return None;
    }
    let takes_json = match app.service.state().catalog.resolve_for_publishing(name) {
        Some((node, _)) if !node.implicit => node.content_type == Some(MediaType::json()),
        // Whoever labels the first item as text in another way means it.
        _ => is_form || header.eq_ignore_ascii_case(LABEL_OF_FETCH),
    };
    if takes_json && is_form {
        let mut fields = Fields::default();
        fields.add_form(body);
        return fields.fill(item);
    } else if takes_json {
        item.content_type = Some(MediaType::json());
    }
    None
}

async fn with_content(
    app: &App,
    actor: &Actor,
    node: &NodeName,
    mut item: NewItem,
    mut body: Incoming,
) -> Result<Draft, Problem> {
    if body.length.is_some_and(|length| length <= SHORT_BODY_BYTES) {
        item.content =
            Some(body.all().await?).filter(|bytes| !bytes.is_empty() || item.content_type.is_some());
        return Ok(item.into());
    }
    item.check()?;
    let mut upload = app.service.upload(actor, node, body.length).await?;
    while let Some(piece) = body.next().await? {
        upload.write(&piece).await?;
    }
    if upload.size() == 0 && item.content_type.is_none() {
        return Ok(item.into());
    }
    Ok(upload.finish(item).await?)
}

fn describe(mut parameters: Parameters<'_>) -> Result<(NewItem, Option<BareJid>), Problem> {
    let mut item = NewItem::default();
    for (key, text) in parameters.take_prefixed("attr.")? {
        let quoted = text.starts_with('"').then(|| serde_json::from_str(&text).ok()).flatten();
        item.attributes.insert(key, quoted.unwrap_or_else(|| Value::infer(&text)));
    }
    for (field, text) in parameters.take_prefixed("location.")? {
        item.location.get_or_insert_default().set(&field, &text)?;
    }
    let publishing: Publishing = parameters.read()?;
    item.id = publishing.id;
    item.if_absent = publishing.if_absent;
    item.time = publishing.time.map(Moment::past);
    item.expires = publishing.expires.map(Moment::future);
    item.caused_by = publishing.caused_by.iter().map(|text| cause(text)).collect::<Result<_, _>>()?;
    Ok((item, publishing.publisher))
}

fn cause(text: &str) -> Result<ItemRef, Invalid> {
    let expected = r#"NODE@ID or {"node": ..., "id": ...}"#;
    let malformed = || Invalid::new(format!("caused_by must be {expected}, not {}", Invalid::quote(text)));
    if text.starts_with("{\"") {
        return serde_json::from_str(text).map_err(|_| malformed());
    }
    let (node, id) = text.rsplit_once('@').ok_or_else(malformed)?;
    Ok(ItemRef { node: node.parse()?, id: id.parse()? })
}

fn preconditions(required: Vec<(String, Cow<'_, str>)>) -> Result<NodeSpec, Problem> {
    if required.is_empty() {
        return Ok(NodeSpec::default());
    }
    // `5` is a number for max_items and text for a title.
    let typed = |(field, text): (String, Cow<str>)| {
        let fits = |json: &serde_json::Value| {
            NodeConfig::default().patched(&ConfigPatch::from_iter([(field.clone(), json.clone())])).is_ok()
        };
        let value = serde_json::from_str(&text).ok().filter(fits).unwrap_or_else(|| text.into());
        (field, value)
    };
    let spec: NodeSpec = from_json(required.into_iter().map(typed).collect::<ConfigPatch>().into())?;
    NodeConfig::default().patched(&spec.config)?;
    Ok(spec)
}
