//! Publishing, retracting and purging items.

use ctxstore_schema::xml::{self, Form, Xml, ns, read_flag};
use ctxstore_schema::{Facet, Invalid, MediaType, NewItem, NodeKind, NodeName, NodeSpec, Receipt};
use minidom::Element;

use super::{configure, node_attr, result, wants_ancestors};
use crate::service::{AutoCreate, Draft, ErrorKind, Publish, Retraction};
use crate::xmpp::request::{Outcome, Request, word};
use crate::xmpp::stanza_error::StanzaError;

/// The most that a `<receipt>` and a generated id take.
const RECEIPT_BYTES: usize = 184;

/// Whether a `<publish>` takes content from an upload.
pub fn uses_upload(publish: &Element) -> bool {
    publish.children().any(|item| upload_in(item).is_some())
}

pub fn upload_in(item: &Element) -> Option<&str> {
    item.get_child("entry", ns::CTXSTORE)?.attr("upload")
}

fn invalid_payload(reason: impl ToString) -> StanzaError {
    StanzaError::of(ErrorKind::InvalidPayload, reason)
}

pub async fn publish(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let verb = request.verb();
    let renamed = request.service.state().catalog.current_name(&name);
    let existing = request.peek(renamed.as_ref().unwrap_or(&name));
    let mut options = preconditions(&request, &name, existing.is_some())?;
    let (media, facet) = match &existing {
        Some((node, facet)) => (node.content_type.as_ref(), *facet),
        None => (options.content_type.as_ref(), Facet::Whole),
    };
    let items: Vec<_> = verb.children().collect();
    let is_entry = !items.is_empty() && items.iter().all(|item| item.has_child("entry", ns::CTXSTORE));
    if let [item] = items[..]
        && facet == Facet::Content
        && item.attr("id") == Some(node_attr::ID)
    {
        return node_attr::publish(&request, name, item).await;
    }
    // XEP-0060 has dropped batches, so they are for our own payload alone.
    if (items.len() > 1 && !is_entry) || items.iter().any(|item| !item.is("item", ns::PUBSUB)) {
        return Err(StanzaError::bad_request(
            "<publish> holds one <item>, or several that each hold an <entry>",
        ));
    }
    check_receipts_fit(&request, &items)?;
    let mut drafts = Vec::with_capacity(items.len());
    for item in items {
        let draft = read_item(&request, item, media, facet)?;
        drafts.push(match upload_in(item) {
            None => draft,
            Some(_) if draft.item.content.is_some() => {
                return Err(invalid_payload("an <entry> has either content or an upload"));
            }
            Some(id) => request.frontend.uploads.take(&request.stanza.from, id)?.finish(draft.item).await?,
        });
    }

    let with_ancestors = wants_ancestors(&request);
    if existing.is_none() && with_ancestors && !is_entry && options.content_type.is_none() {
        options.kind.get_or_insert(NodeKind::Plain);
    }
    let auto_create = if is_entry || with_ancestors { AutoCreate::Typed } else { AutoCreate::Plain };
    let publish = Publish { node: name.clone(), items: drafts, options, auto_create };
    let receipts =
        request.service.publish(&request.actor, publish).await.map_err(|error| match error.kind {
            ErrorKind::NotALeaf => StanzaError::unsupported("publish", error),
            _ => error.into(),
        })?;
    result(&request, |xml| {
        let publish = xml.tag("publish").attr("node", &name);
        publish.children(|xml| {
            receipts.iter().for_each(|receipt| write_receipt(xml, receipt, is_entry, receipts.len() == 1))
        });
    })
}

/// A batch must not be written if its result could not be sent.
fn check_receipts_fit(request: &Request<'_>, items: &[&Element]) -> Result<(), StanzaError> {
    let bytes = |item: &&Element| {
        RECEIPT_BYTES + Xml::build(|xml| drop(xml.tag("item").optional("id", item.attr("id")))).routed_len()
    };
    if items.len() > 1 && items.iter().map(bytes).sum::<usize>() > request.room() {
        return Err(StanzaError::of(
            ErrorKind::PayloadTooBig,
            "the receipts would not fit in a stanza; publish fewer items at once",
        ));
    }
    Ok(())
}

/// The warnings of a whole batch might not fit in a stanza, so only an item that is alone gets its own.
fn write_receipt(xml: &mut Xml, receipt: &Receipt, in_full: bool, is_alone: bool) {
    let item = xml.tag("item").attr("id", &receipt.id);
    if in_full {
        item.children(|xml| {
            let tag = xml.tag_in("receipt", ns::CTXSTORE).attr("seq", receipt.seq).attr("time", receipt.time);
            tag.optional("duplicate", receipt.duplicate.then_some(true))
                .optional("time-warning", receipt.time_warning.as_ref().map(word))
                .optional(
                    "warning",
                    (is_alone && !receipt.warnings.is_empty()).then(|| receipt.warnings.join(" ")),
                );
        });
    }
}

fn preconditions(request: &Request<'_>, name: &NodeName, exists: bool) -> Result<NodeSpec, StanzaError> {
    let Some(form) = request.payload.get_child("publish-options", ns::PUBSUB).and_then(Form::inside) else {
        return Ok(NodeSpec::default());
    };
    form.expect_type(ns::PUBLISH_OPTIONS)?;
    if let Some(unknown) = xml::unknown_node_field(&form) {
        let text = format!("nodes have no setting {}", Invalid::quote(unknown));
        return Err(StanzaError::of(ErrorKind::PreconditionNotMet, text));
    }
    match configure::read_spec(request, &form) {
        // No node has a value that we cannot read. Clients try again without options after this error alone.
        Err(error) if exists => {
            request
                .service
                .access(&request.service.state().catalog)
                .check_may_publish_to(&request.actor, name)?;
            Err(StanzaError::of(
                ErrorKind::PreconditionNotMet,
                format!("{name} differs from the publish options: {}", error.text),
            ))
        }
        read => read,
    }
}

/// `media` is the type of a typed node.
fn read_item(
    request: &Request<'_>,
    item: &Element,
    media: Option<&MediaType>,
    facet: Facet,
) -> Result<Draft, StanzaError> {
    let mut payloads = item.children();
    let mut draft = match (payloads.next(), payloads.next(), media) {
        (Some(_), Some(_), _) => return Err(invalid_payload("an <item> holds one payload element")),
        (None, ..) if item.texts().any(|text| !text.trim().is_empty()) => {
            return Err(invalid_payload("a payload is an XML element, not bare text"));
        }
        (None, _, Some(_)) => {
            return Err(StanzaError::of(
                ErrorKind::PayloadRequired,
                "an item of a typed node needs a payload",
            ));
        }
        (None, _, None) => Draft::default(),
        (Some(payload), _, Some(media)) => read_typed(request, payload, media, facet)?,
        (Some(payload), _, None) if payload.is("entry", ns::CTXSTORE) => {
            xml::read_new_item(payload).map_err(invalid_payload)?.unwrap_or_default().into()
        }
        (Some(payload), _, None) => read_xml(request, payload, MediaType::xml())?,
    };
    draft.item.id = item.attr("id").filter(|id| !id.is_empty()).map(str::parse).transpose()?;
    Ok(draft)
}

fn read_typed(
    request: &Request<'_>,
    payload: &Element,
    media: &MediaType,
    facet: Facet,
) -> Result<Draft, StanzaError> {
    let ours = xml::read_new_item(payload).map_err(invalid_payload)?;
    let (fits, expected) = match facet {
        Facet::Whole => (true, "<entry xmlns='urn:ctxstore:0'>"),
        Facet::Attributes => (payload.is("item-attr", ns::CTXSTORE), "<item-attr xmlns='urn:ctxstore:0'>"),
        Facet::Content => (
            ours.is_none() || !matches!(payload.name(), "entry" | "item-attr"),
            "<base64 xmlns='http://impress.uwaterloo.ca/ics/base64'>",
        ),
    };
    match ours {
        Some(mut item) if fits => {
            let is_text = payload.is("text", ns::CTXSTORE) || payload.has_child("text", ns::CTXSTORE);
            if is_text && !media.is_textual() {
                return Err(invalid_payload(format!(
                    "the node holds {media}, which goes as <base64>, not <text>"
                )));
            }
            if item.content.is_some() || payload.attr("upload").is_some() {
                item.content_type.get_or_insert_with(|| media.clone());
            }
            Ok(item.into())
        }
        None if fits && media.is_json() && payload.is("json", ns::JSON) => {
            Ok(NewItem::new(media.clone(), payload.text()).into())
        }
        None if fits && media.is_xml() => read_xml(request, payload, media.clone()),
        _ => {
            Err(invalid_payload(format!("the node holds {media}; under this name its payload is {expected}")))
        }
    }
}

/// A payload that is itself the content.
fn read_xml(request: &Request<'_>, payload: &Element, media: MediaType) -> Result<Draft, StanzaError> {
    let mut written = Xml::new();
    written.element(payload).map_err(invalid_payload)?;
    let limit = request.frontend.outbox.max_stanza_bytes();
    if written.len() > limit {
        let text = format!(
            "the payload has {} bytes, and could never be returned in a stanza of {limit}",
            written.len()
        );
        return Err(StanzaError::of(ErrorKind::PayloadTooBig, text));
    }
    let is_small = written.len() <= ctxstore_schema::content::SMALL_CONTENT_BYTES;
    let derived = if is_small { xml::derived_attributes(payload) } else { Default::default() };
    Ok(Draft { parsed: Some(derived.into()), ..NewItem::new(media, String::from(written)).into() })
}

pub async fn retract(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let verb = request.verb();
    let ids = verb.children().map(|item| match item.attr("id").filter(|id| !id.is_empty()) {
        Some(id) => Ok(id.parse()?),
        None => Err(StanzaError::of(ErrorKind::ItemRequired, "the <item> to retract needs an id")),
    });
    let ids = ids.collect::<Result<_, StanzaError>>()?;
    let notify = verb.attr("notify").map(read_flag).transpose()?;
    request.service.retract(&request.actor, name, ids, Retraction { notify, erase: false }).await?;
    Ok(Xml::new())
}

pub async fn purge(request: Request<'_>) -> Outcome {
    request.service.purge(&request.actor, request.node()?, false).await?;
    Ok(Xml::new())
}
