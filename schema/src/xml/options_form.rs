//! A subscription's options as a data form.

use serde_json::{Map, Value};

use super::settings::Spelling::{Choice, Choices, Count, Flag, List, Seconds, Text};
use super::settings::{self, Setting, setting};
use super::{Form, FormKind, Xml, ns, write_form};
use crate::{Invalid, SubscriptionOptions};

/// The value of `pubsub#expire` that stands for `until_offline`.
const PRESENCE: &str = "presence";

#[rustfmt::skip]
const SETTINGS: &[Setting] = &[
    setting("pubsub#deliver", "deliver", Flag, "Send events"),
    setting("pubsub#expire", "expire", Text, "When the subscription ends: a time, or 'presence'"),
    setting("pubsub#include_body", "include_body", Flag, "Add a line of text to each item, for chat clients"),
    setting("pubsub#show-values", "show_values", Choices(&["online", "chat", "away", "xa", "dnd"]), "Send only in these states"),
    setting("pubsub#subscription_type", "subscription_type", Choice(&["items", "nodes", "all"]), "What to hear of in a collection"),
    setting("pubsub#subscription_depth", "depth", Count("all"), "Levels of a collection to hear of: a number, or 'all'").suggesting(&["1", "all"]),
    setting("{urn:ctxstore:0}nodes", "nodes", List("text-multi"), "Only these leaves of a collection"),
    setting("{urn:ctxstore:0}where", "where", Text, "Only items that match this filter"),
    setting("{urn:ctxstore:0}min-interval", "min_interval", Seconds, "At most one item of a node in this many seconds"),
    setting("{urn:ctxstore:0}on-change", "on_change", Flag, "Only items that differ from the one before"),
    setting("{urn:ctxstore:0}bundle-every", "bundle_every", Seconds, "The latest item of every node, every so many seconds"),
    setting("{urn:ctxstore:0}directory", "directory", Flag, "Also hear of producers and consumers joining and leaving"),
    setting("{urn:ctxstore:0}passive", "passive", Flag, "Do not wake on-demand producers"),
    setting("{urn:ctxstore:0}durable", "durable", Text, "A name that makes the subscription durable"),
    setting("{urn:ctxstore:0}start", "start", Text, "Where a durable subscription begins: now, beginning, last:N or a time"),
];

fn fields(options: &SubscriptionOptions) -> Map<String, Value> {
    let Ok(Value::Object(mut json)) = serde_json::to_value(options) else { return Map::new() };
    json.insert("include_body".to_owned(), options.include_body.into());
    if json.remove("until_offline") == Some(Value::Bool(true)) {
        json.insert("expire".to_owned(), PRESENCE.into());
    }
    json
}

/// The options that result from submitting the form over `base`.
pub fn read_options_form(form: &Form, base: &SubscriptionOptions) -> Result<SubscriptionOptions, Invalid> {
    form.expect_type(ns::SUBSCRIBE_OPTIONS)?;
    let mut json = fields(base);
    json.extend(settings::read(SETTINGS, form)?);
    json.retain(|_, value| !value.is_null());
    if json.get("expire").is_some_and(|expire| expire == PRESENCE) {
        json.remove("expire");
        json.insert("until_offline".to_owned(), true.into());
    }
    serde_path_to_error::deserialize(Value::Object(json)).map_err(|error| Invalid::new(error.to_string()))
}

/// Writes all options. A form cannot hold both `expire` and `until_offline`: the latter wins.
pub fn write_options_form(xml: &mut Xml, kind: FormKind, options: &SubscriptionOptions) {
    write_form(xml, kind, ns::SUBSCRIBE_OPTIONS, |xml| {
        settings::write(xml, SETTINGS, kind, &fields(options))
    });
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_option_survives_the_form() {
        let defaults = SubscriptionOptions::default();
        assert_eq!(fields(&defaults).len(), SETTINGS.len());
        for options in [
            json!({"until_offline": true, "show_values": ["xa", "chat"], "depth": 2, "min_interval": 0.5}),
            json!({"expire": "2030-01-01T00:00:00Z", "where": "temp < 20", "durable": "a", "start": "last:3"}),
            json!({"deliver": false, "nodes": ["a/b"], "bundle_every": 2.0, "subscription_type": "all"}),
        ] {
            let options: SubscriptionOptions = serde_json::from_value(options).unwrap();
            let xml = Xml::build(|xml| {
                xml.tag("a").children(|xml| write_options_form(xml, FormKind::Submit, &options))
            });
            let form = Form::inside(&xml.to_element().unwrap()).unwrap();
            assert_eq!(read_options_form(&form, &defaults).unwrap(), options);
        }
    }
}
