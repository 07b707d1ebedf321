//! A node's configuration as a data form.

use serde_json::Value;

use super::settings::Spelling::{Choice, Count, Flag, List, Object, Span, Text};
use super::settings::{self, Setting, setting};
use super::{Form, FormKind, Xml, write_form};
use crate::{Invalid, NodeKind, NodeSpec};

const ACCESS_MODELS: &[&str] = &["open", "authorize", "whitelist", "presence", "roster"];
/// Those that need no rosters.
const USUAL_ACCESS_MODELS: &[&str] = ACCESS_MODELS.split_at(3).0;

const LANGUAGES: &[&str] = &["ar", "de", "en", "es", "fr", "hi", "it", "ja", "nl", "pl", "pt", "ru", "zh"];

#[rustfmt::skip]
const SETTINGS: &[Setting] = &[
    setting("pubsub#node_type", "kind", Choice(&["leaf", "collection"]), "Holds items (leaf) or nodes (collection)"),
    setting("{urn:ctxstore:0}content-type", "content_type", Text, "MIME type of a typed node, fixed at creation"),
    setting("pubsub#collection", "parent", List("text-multi"), "The collection it is in"),
    setting("pubsub#children", "children", List("text-multi"), "The nodes in it"),
    setting("pubsub#children_max", "children_max", Count("max"), "Most nodes in it"),
    setting("pubsub#title", "title", Text, "Short name"),
    setting("pubsub#description", "description", Text, "Description"),
    setting("pubsub#language", "language", Text, "Language of its items").suggesting(LANGUAGES),
    setting("pubsub#contact", "contact", List("jid-multi"), "Whom to ask about it"),
    setting("pubsub#type", "payload_type", Text, "What its payloads mean, usually a namespace"),
    setting("{urn:ctxstore:0}attributes", "attributes", Object, "Node attributes, as a JSON object"),
    setting("{urn:ctxstore:0}private", "private", Flag, "Close it and everything below it"),
    setting("pubsub#access_model", "access_model", Choice(ACCESS_MODELS), "Who may read"),
    setting("pubsub#roster_groups_allowed", "roster_groups_allowed", List("list-multi"), "The roster groups that may read"),
    setting("pubsub#purge_offline", "purge_offline", Flag, "Remove a publisher's items when it goes offline"),
    setting("pubsub#publish_model", "publish_model", Choice(&["publishers", "subscribers", "open"]), "Who may publish"),
    setting("pubsub#persist_items", "persist_items", Flag, "Store items"),
    setting("pubsub#max_items", "max_items", Count("max"), "Most items kept"),
    setting("pubsub#publish_node_full", "publish_node_full", Choice(&["retract-oldest", "discard-oldest", "reject"]), "When it is full"),
    setting("pubsub#item_expire", "item_expire", Count("max"), "Seconds until items expire"),
    setting("{urn:ctxstore:0}keep", "keep", Span, "How long after their time items are kept, here and below"),
    setting("{urn:ctxstore:0}keep-raw", "keep_raw", Span, "How long until readings give way to summaries, here and below"),
    setting("{urn:ctxstore:0}summary-step", "summary_step", Span, "The time that one summary covers"),
    setting("pubsub#max_payload_size", "max_payload_size", Count(""), "Largest payload in bytes"),
    setting("{urn:ctxstore:0}expect-every", "expect_every", Count(""), "Seconds of silence until it is stale"),
    setting("{urn:ctxstore:0}time-field", "time_field", Text, "The field that gives an item its time, here and below"),
    setting("{urn:ctxstore:0}timezone", "timezone", Text, "The zone of such times, here and below"),
    setting("pubsub#deliver_notifications", "deliver_notifications", Flag, "Tell subscribers of items"),
    setting("pubsub#deliver_payloads", "deliver_payloads", Flag, "Put payloads in events"),
    setting("pubsub#notification_type", "notification_type", Choice(&["headline", "normal"]), "Type of event messages"),
    setting("pubsub#notify_config", "notify_config", Flag, "Tell subscribers of configuration changes"),
    setting("pubsub#notify_delete", "notify_delete", Flag, "Tell subscribers of its deletion"),
    setting("pubsub#notify_retract", "notify_retract", Flag, "Tell subscribers of removed items"),
    setting("pubsub#notify_sub", "notify_sub", Flag, "Tell owners of subscribers coming and going"),
    setting("pubsub#send_last_published_item", "send_last_published_item", Choice(&["never", "on_sub", "on_sub_and_presence"]), "When to send the newest item unasked"),
    setting("pubsub#presence_based_delivery", "presence_based_delivery", Flag, "Send events only to subscribers who are online"),
    setting("pubsub#subscribe", "subscribe", Flag, "Accept subscriptions"),
    setting("pubsub#tempsub", "tempsub", Flag, "End subscriptions when the subscriber goes offline"),
    setting("{urn:ctxstore:0}newest-first", "newest_first", Flag, "Page from the newest item back, as Movim expects"),
    setting("pubsub#itemreply", "itemreply", Choice(&["publisher", "owner", "none"]), "Whom items show as their publisher"),
];

/// Reads the fields that a configuration or publish-options form sets.
///
/// `pubsub#node_type` of `leaf` leaves the kind open, since a leaf is plain or typed.
pub fn read_node_form(form: &Form) -> Result<NodeSpec, Invalid> {
    let mut json = settings::read(SETTINGS, form)?;
    if json.get("kind").is_some_and(|kind| kind == "leaf") {
        json.remove("kind");
    }
    if let Some(parent) = json.get_mut("parent") {
        *parent = match parent.as_array().map(Vec::as_slice) {
            Some([one]) => one.clone(),
            Some([]) | None => Value::Null,
            Some(_) => return Err(Invalid::new("pubsub#collection: a node is in at most one collection")),
        };
    }
    serde_json::from_value(Value::Object(json)).map_err(|error| Invalid::new(error.to_string()))
}

/// The first field of the form that [`read_node_form`] would ignore.
pub fn unknown_node_field(form: &Form) -> Option<&str> {
    let known = |var: &str| SETTINGS.iter().any(|setting| setting.var == var);
    form.fields().map(|(var, _)| var).find(|var| !known(var))
}

/// Writes what `spec` sets as a form of type [`super::ns::NODE_CONFIG`] or [`super::ns::PUBLISH_OPTIONS`].
pub fn write_node_form(
    xml: &mut Xml,
    kind: FormKind,
    form_type: &str,
    spec: &NodeSpec,
) -> Result<(), Invalid> {
    write_node_form_offering(xml, kind, form_type, spec, &[])
}

/// Like [`write_node_form`], with these roster groups to choose from.
#[doc(hidden)]
pub fn write_node_form_offering(
    xml: &mut Xml,
    kind: FormKind,
    form_type: &str,
    spec: &NodeSpec,
    groups: &[&str],
) -> Result<(), Invalid> {
    let Ok(Value::Object(mut json)) = serde_json::to_value(spec) else {
        return Err(Invalid::new("the configuration has no JSON form"));
    };
    if let Some(unknown) = json.keys().find(|key| SETTINGS.iter().all(|setting| setting.key != *key)) {
        return Err(Invalid::new(format!("a node has no setting {}", Invalid::quote(unknown))));
    }
    if spec.kind.is_some_and(|kind| kind != NodeKind::Collection) {
        json.insert("kind".to_owned(), "leaf".into());
    }
    if kind == FormKind::Submit && spec.parent == Some(None) {
        // An empty value names the root, where no value would leave the choice to the store.
        json.insert("parent".to_owned(), "".into());
    }
    // A spec without the groups is that of a store that cannot read rosters.
    let offered = |setting: &Setting<'static>| match setting.key {
        "access_model" if !json.contains_key("roster_groups_allowed") => {
            setting.spelled(Choice(USUAL_ACCESS_MODELS))
        }
        "roster_groups_allowed" => setting.suggesting(groups),
        _ => *setting,
    };
    let table: Vec<_> = SETTINGS.iter().map(offered).collect();
    write_form(xml, kind, form_type, |xml| settings::write(xml, &table, kind, &json));
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::ns;
    use super::*;
    use crate::NodeConfig;

    fn read(fields: &str) -> Result<NodeSpec, Invalid> {
        let document = format!("<a><x xmlns='jabber:x:data' type='submit'>{fields}</x></a>");
        read_node_form(&Form::inside(&super::super::parse(document.as_bytes()).unwrap()).unwrap())
    }

    #[test]
    fn every_setting_survives_the_form() {
        let mut spec = NodeSpec::typed("image/jpeg".parse().unwrap());
        spec.config = NodeConfig::default().fields();
        spec.parent = Some(Some("house".parse().unwrap()));
        let spec = spec
            .with("max_items", 3)
            .with("attributes", json!({"floor": "2", "lux": 7}))
            .with("title", "<&>");
        for kind in [FormKind::Form, FormKind::Submit] {
            let mut xml = Xml::new();
            xml.tag("a").children(|xml| write_node_form(xml, kind, ns::NODE_CONFIG, &spec)).unwrap();
            assert_eq!(read_node_form(&Form::inside(&xml.to_element().unwrap()).unwrap()).unwrap(), spec);
        }
    }

    #[test]
    fn foreign_fields_are_ignored_unless_they_promise_something() {
        let field = |var: &str, value: &str| format!("<field var='{var}'><value>{value}</value></field>");
        let harmless = field("pubsub#body_xslt", "x") + &field("pubsub#dataform_xslt", "");
        assert_eq!(read(&harmless).unwrap(), NodeSpec::default());
        for (var, value) in
            [("pubsub#purge_offline", "maybe"), ("{urn:ctxstore:0}typo", "1"), ("pubsub#max_items", "-1")]
        {
            assert!(read(&field(var, value)).unwrap_err().to_string().contains(var));
        }
    }
}
