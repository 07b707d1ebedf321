//! The item `node-attr` of `N-cont`, which stands for a typed node's MIME type and attributes.

use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{NodeName, NodeSpec};
use minidom::Element;

use super::result;
use crate::model::Node;
use crate::service::ErrorKind;
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::stanza_error::StanzaError;

pub const ID: &str = "node-attr";
const MIME_TYPE: &str = "mime-type";

pub fn item(node: &Node) -> Xml {
    let mut attributes = node.config.attributes.clone();
    attributes.remove(MIME_TYPE);
    Xml::build(|xml| {
        xml.tag("item").attr("id", ID).children(|xml| {
            xml.tag_in("x", ns::DATA_FORMS).attr("type", "result").children(|xml| {
                xml::write_field(xml, MIME_TYPE, "text-single", &node.content_type);
                xml::write_attributes(xml, &attributes);
            });
        });
    })
}

/// Replaces the node's attributes.
pub async fn publish(request: &Request<'_>, name: NodeName, item: &Element) -> Outcome {
    let invalid = |reason: &str| StanzaError::of(ErrorKind::InvalidPayload, reason);
    let form = item
        .get_child("x", ns::DATA_FORMS)
        .ok_or_else(|| invalid("the payload of node-attr is a data form"))?;
    let (mut attributes, others) = xml::read_attributes(form)?;
    if others
        .iter()
        .any(|other| other.attr("var") != Some("FORM_TYPE") && other.has_child("value", ns::DATA_FORMS))
    {
        return Err(invalid("a node attribute has a name and one value"));
    }
    let content_type = attributes.remove(MIME_TYPE).map(|media| media.to_string().parse()).transpose()?;
    let mut spec = NodeSpec::default().with("attributes", serde_json::json!(attributes));
    spec.content_type = content_type;
    request.service.configure(&request.actor, name.clone(), spec).await.map_err(super::configure::refusal)?;
    result(request, |xml| {
        xml.tag("publish").attr("node", name).children(|xml| drop(xml.tag("item").attr("id", ID)))
    })
}
