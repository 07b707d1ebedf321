//! Processors: steps that the store runs on published items.

mod alert;
mod destination;
mod mqtt;
mod status;

use std::collections::BTreeMap;

pub use alert::{Alert, AlertAction, AlertReason, AlertRequest, Firing};
pub use destination::{
    Destination, DestinationState, DestinationStatus, Endpoint, UrlParts, Webhook, WebhookFormat,
};
use jid::Jid;
pub use mqtt::Mqtt;
use serde::{Deserialize, Serialize};
pub use status::{Member, ProcessorInfo, ProcessorState, ProcessorStats};

use crate::filter::Expression;
use crate::{Filter, Invalid, MAX_ATTRIBUTE_KEY_BYTES, NodeName, Start};

/// The most entries in a route's `set` or `drop`.
const MAX_STEPS: usize = 64;
const MAX_WINDOW_SECONDS: f64 = 31_622_400.0;

/// What a processor does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Processor {
    /// Filters, changes or aggregates items.
    Route(Route),
    /// Tracks which nodes meet a condition.
    Group(Group),
    /// Mirrors nodes of another service.
    Bridge(Bridge),
    /// Takes messages from the MQTT broker, or sends items there.
    Mqtt(Mqtt),
    /// Tells people when a node meets a condition or falls silent.
    Alert(Alert),
    /// Sends items to a URL.
    Webhook(Webhook),
}

/// Publishes the items of a node or subtree, filtered and changed, to a target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Route {
    /// A leaf, or a collection with all that is or will be below it.
    pub from: NodeName,
    /// A leaf, created if missing; or a collection, in which each source gets a leaf of its own.
    pub to: NodeName,
    /// Only items that match.
    #[serde(default, rename = "where")]
    pub filter: Option<Filter>,
    /// Fields to compute from the incoming item.
    #[serde(default)]
    pub set: BTreeMap<String, Expression>,
    /// Fields to remove from attributes, location and content.
    #[serde(default)]
    pub drop: Vec<String>,
    /// In place of each item, one summary per span of time.
    #[serde(default)]
    pub window: Option<Window>,
    /// Where a new route begins: `now`, `beginning`, `last:N` or a time.
    #[serde(default)]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub start: Start,
}

/// Spans of time over which a route counts and averages an attribute.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Window {
    /// The length of a span in seconds. Spans are counted from 1970 in UTC.
    pub every: f64,
    /// The number to summarise.
    #[serde(default = "Window::default_attribute")]
    pub attribute: String,
    /// How many seconds a span waits for stragglers, after its end and after its latest arrival.
    #[serde(default = "Window::default_grace")]
    pub grace: f64,
    /// Whether an item that comes after its span has closed replaces the summary with a corrected one. Otherwise it
    /// is left out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub amend: bool,
}

/// The nodes of a subtree whose latest item matches a filter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Group {
    /// The collection whose leaves may be members.
    pub from: NodeName,
    /// The JSON leaf, created if missing, that gets an item when a node enters or leaves.
    pub to: NodeName,
    /// What makes a member.
    #[serde(rename = "where")]
    pub filter: Filter,
}

/// Mirrors a subtree of another ctxstore, or a node of any XEP-0060 service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Bridge {
    /// The other service's address.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub service: Jid,
    /// The node there.
    pub from: NodeName,
    /// Its name here.
    pub to: NodeName,
    /// Whether an item that the other service retracts is retracted here too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub retractions: bool,
}

impl Route {
    /// A route that passes every new item on unchanged.
    pub fn new(from: NodeName, to: NodeName) -> Self {
        Self {
            from,
            to,
            filter: None,
            set: BTreeMap::new(),
            drop: Vec::new(),
            window: None,
            start: Start::Now,
        }
    }
}

impl Window {
    /// Spans of this many seconds over `value`.
    pub fn new(every: f64) -> Self {
        Self { every, attribute: Self::default_attribute(), grace: Self::default_grace(), amend: false }
    }

    fn default_attribute() -> String {
        "value".to_owned()
    }

    fn default_grace() -> f64 {
        5.0
    }
}

impl Group {
    /// A group.
    pub fn new(from: NodeName, to: NodeName, filter: Filter) -> Self {
        Self { from, to, filter }
    }
}

impl Bridge {
    /// A bridge.
    pub fn new(service: Jid, from: NodeName, to: NodeName) -> Self {
        Self { service, from, to, retractions: false }
    }
}

impl Processor {
    /// Reads a definition that a user wrote. An unknown field is an error: a misspelt `drop` would
    /// let private data through.
    pub fn from_json(json: &serde_json::Value) -> Result<Self, Invalid> {
        let processor =
            Self::deserialize(json).map_err(|error| Invalid::new(format!("the processor: {error}")))?;
        let mut known = serde_json::to_value(&processor).unwrap_or_default();
        if let Some(window) = known.get_mut("window").and_then(serde_json::Value::as_object_mut) {
            // It is written only when true.
            window.entry("amend").or_insert(false.into());
        }
        if let (Self::Bridge(_), Some(fields)) = (&processor, known.as_object_mut()) {
            fields.entry("retractions").or_insert(false.into());
        }
        match unknown_field(json, &known) {
            Some(field) => {
                Err(Invalid::new(format!("this kind of processor has no field {}", Invalid::quote(field))))
            }
            None => processor.check().map(|()| processor),
        }
    }

    /// The node of this store that it reads, if it reads one.
    pub fn source(&self) -> Option<&NodeName> {
        match self {
            Self::Route(Route { from, .. }) | Self::Group(Group { from, .. }) => Some(from),
            Self::Alert(Alert { from, .. }) | Self::Webhook(Webhook { from, .. }) => Some(from),
            Self::Bridge(_) => None,
            Self::Mqtt(mqtt) => mqtt.from.as_ref(),
        }
    }

    /// The node that it publishes to or below, if it publishes in this store.
    pub fn destination(&self) -> Option<&NodeName> {
        match self {
            Self::Mqtt(mqtt) => mqtt.to.as_ref(),
            Self::Alert(alert) => alert.to.as_ref(),
            Self::Webhook(_) => None,
            _ => Some(self.target()),
        }
    }

    /// Its [destination](Processor::destination), or for one that only sends items out, its source.
    pub fn target(&self) -> &NodeName {
        match self {
            Self::Route(Route { to, .. })
            | Self::Group(Group { to, .. })
            | Self::Bridge(Bridge { to, .. }) => to,
            Self::Mqtt(mqtt) => mqtt.node(),
            Self::Alert(alert) => alert.to.as_ref().unwrap_or(&alert.from),
            Self::Webhook(webhook) => &webhook.from,
        }
    }

    /// Checks sizes and ranges.
    pub fn check(&self) -> Result<(), Invalid> {
        match self {
            Self::Route(route) => route.check(),
            Self::Mqtt(mqtt) => mqtt.check(),
            Self::Alert(alert) => alert.check(),
            Self::Webhook(webhook) => webhook.endpoint.check(),
            Self::Group(_) | Self::Bridge(_) => Ok(()),
        }
    }
}

impl Route {
    fn check(&self) -> Result<(), Invalid> {
        if self.set.len() > MAX_STEPS || self.drop.len() > MAX_STEPS {
            return Err(Invalid::new(format!("set and drop may each name at most {MAX_STEPS} fields")));
        }
        let mut keys =
            self.set.keys().chain(&self.drop).chain(self.window.iter().map(|window| &window.attribute));
        let is_bad = |key: &&String| {
            key.is_empty() || key.len() > MAX_ATTRIBUTE_KEY_BYTES || key.chars().any(char::is_control)
        };
        if let Some(key) = keys.find(is_bad) {
            return Err(Invalid::new(format!("{} is not the name of a field", Invalid::quote(key))));
        }
        if let Some(key) = self.drop.iter().find(|key| self.set.contains_key(*key)) {
            return Err(Invalid::new(format!("{} is both set and dropped", Invalid::quote(key))));
        }
        match &self.window {
            Some(window)
                if ![window.every, window.grace].iter().all(|s| (0.1..=MAX_WINDOW_SECONDS).contains(s)) =>
            {
                Err(Invalid::new("a window's every and grace must lie between 0.1 seconds and a year"))
            }
            _ => Ok(()),
        }
    }
}

fn unknown_field<'a>(given: &'a serde_json::Value, known: &serde_json::Value) -> Option<&'a str> {
    given.as_object()?.iter().find_map(|(field, value)| match known.get(field) {
        Some(known) => unknown_field(value, known),
        None => Some(field.as_str()),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_misspelt_field_is_refused_by_name() {
        let route = json!({"kind": "route", "from": "a", "to": "b", "drops": ["patient"]});
        assert!(Processor::from_json(&route).unwrap_err().to_string().contains("drops"));
        let window = json!({"kind": "route", "from": "a", "to": "b", "window": {"every": 60, "grase": 1}});
        assert!(Processor::from_json(&window).unwrap_err().to_string().contains("grase"));
        let fine =
            json!({"kind": "route", "from": "a", "to": "b", "where": null, "set": {"f": "c * 1.8 + 32"}});
        assert_eq!(Processor::from_json(&fine).unwrap().target().as_str(), "b");
    }
}
