//! Alerts: their definition, what fires, and what can be done about it.

use jid::BareJid;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::Destination;
use crate::{Filter, Invalid, NodeName, Time, Value, span};

const MAX_DESTINATIONS: usize = 16;
const MAX_MESSAGE_BYTES: usize = 1024;
const MAX_SECONDS: f64 = 31_622_400.0;

/// Tells people when a node meets a condition or falls silent, and when that ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Alert {
    /// A leaf, or a collection with each leaf that is or will be below it.
    pub from: NodeName,
    /// The JSON leaf that gets an item for each change. The store fills it in, as `alerts/NAME` if it can.
    #[serde(default)]
    pub to: Option<NodeName>,
    /// The condition.
    #[serde(default, rename = "where")]
    pub filter: Option<Filter>,
    /// How many seconds the condition must hold. Here and below, a span such as `10m` is read too.
    #[serde(default, rename = "for", deserialize_with = "seconds")]
    pub hold: Option<f64>,
    /// What resolves it, in place of the condition being false.
    #[serde(default)]
    pub clear: Option<Filter>,
    /// Fires when a node has had no current reading for this many seconds.
    #[serde(default, deserialize_with = "seconds")]
    pub silent_for: Option<f64>,
    /// What it says when the condition fires, with placeholders such as `{title}`, `{value}` and `{unit}`.
    #[serde(default)]
    pub message: Option<String>,
    /// Reminds every so many seconds, until somebody acknowledges.
    #[serde(default, deserialize_with = "seconds")]
    pub repeat: Option<f64>,
    /// Who is told.
    #[serde(default)]
    pub notify: Vec<Destination>,
}

impl Alert {
    /// An alert that still needs a `filter` or `silent_for`.
    pub fn new(from: NodeName) -> Self {
        Self {
            from,
            to: None,
            filter: None,
            hold: None,
            clear: None,
            silent_for: None,
            message: None,
            repeat: None,
            notify: Vec::new(),
        }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        if self.filter.is_none() && self.silent_for.is_none() {
            return Err(Invalid::new("an alert needs where or silent_for"));
        }
        if self.filter.is_none() && (self.hold.is_some() || self.clear.is_some() || self.message.is_some()) {
            return Err(Invalid::new("for, clear and message belong to a condition; give where too"));
        }
        check_seconds("for", self.hold, 0.0)?;
        check_seconds("silent_for", self.silent_for, 1.0)?;
        check_seconds("repeat", self.repeat, 1.0)?;
        if self.message.as_ref().is_some_and(|text| text.is_empty() || text.len() > MAX_MESSAGE_BYTES) {
            return Err(Invalid::new(format!("an alert's message has 1 to {MAX_MESSAGE_BYTES} bytes")));
        }
        if self.notify.len() > MAX_DESTINATIONS {
            return Err(Invalid::new(format!("notify may name at most {MAX_DESTINATIONS} destinations")));
        }
        self.notify.iter().try_for_each(Destination::check)
    }
}

fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let Some(json) = Option::<serde_json::Value>::deserialize(deserializer)? else { return Ok(None) };
    let text = json.as_str().map_or_else(|| json.to_string(), str::to_owned);
    span::parse(&text).map(|span| Some(span.as_secs_f64())).map_err(D::Error::custom)
}

fn check_seconds(field: &str, seconds: Option<f64>, least: f64) -> Result<(), Invalid> {
    if seconds.is_some_and(|seconds| !(least..=MAX_SECONDS).contains(&seconds)) {
        return Err(Invalid::new(format!("{field} must lie between {least} s and a year")));
    }
    Ok(())
}

/// Why an alert fires for a node. The two are independent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlertReason {
    /// Its `where` has held.
    Condition,
    /// It has had no current reading for `silent_for`.
    Silence,
}

/// An alert that fires now for one node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Firing {
    /// The alert's name.
    pub alert: String,
    /// The alert's owner.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub owner: BareJid,
    /// The node.
    pub node: NodeName,
    /// Why.
    pub reason: AlertReason,
    /// When it fired.
    pub since: Time,
    /// The node's value then, if it had one and the alert's item is still kept.
    pub value: Option<Value>,
    /// What the alert said, if its item is still kept.
    pub message: Option<String>,
    /// Who has acknowledged it.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub acknowledged_by: Option<BareJid>,
    /// When the owner's mute of the alert or this node ends.
    pub muted_until: Option<Time>,
}

impl Firing {
    /// One that nobody has acknowledged or muted.
    pub fn new(alert: String, owner: BareJid, node: NodeName, reason: AlertReason, since: Time) -> Self {
        Self {
            alert,
            owner,
            node,
            reason,
            since,
            value: None,
            message: None,
            acknowledged_by: None,
            muted_until: None,
        }
    }
}

/// What can be done with an alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlertAction {
    /// Ends the reminders for what fires now.
    Ack,
    /// Sends nothing for a while. Changes are still published.
    Mute,
    /// Ends a mute.
    Unmute,
    /// Sends a test to each destination, and waits for the outcomes.
    Test,
}

/// An action on an alert.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct AlertRequest {
    /// What to do.
    pub action: AlertAction,
    /// Only for this leaf.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<NodeName>,
    /// How many seconds a mute lasts, or a span such as `2h`. Default: an hour.
    #[serde(default, rename = "for", deserialize_with = "seconds", skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
}

impl AlertRequest {
    /// An action on the whole alert.
    pub fn new(action: AlertAction) -> Self {
        Self { action, node: None, seconds: None }
    }

    /// Checks that the fields fit the action.
    pub fn check(&self) -> Result<(), Invalid> {
        if self.seconds.is_some() && self.action != AlertAction::Mute {
            return Err(Invalid::new("only a mute takes for"));
        }
        if self.node.is_some() && self.action == AlertAction::Test {
            return Err(Invalid::new("a test takes no node"));
        }
        check_seconds("a mute", self.seconds, 1.0)
    }
}
