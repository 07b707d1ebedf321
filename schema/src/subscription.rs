//! Subscriptions, their options, and where their streams begin.

use std::fmt;
use std::str::FromStr;

use jid::Jid;
use serde::{Deserialize, Serialize};

use crate::invalid::string_form;
use crate::{Facet, Filter, Invalid, NodeName, Time};

/// The shortest and longest pacing interval, in seconds.
const INTERVALS: std::ops::RangeInclusive<f64> = 0.01..=31_536_000.0;

const MAX_NAMED_NODES: usize = 100;

/// Whether a subscription is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum SubscriptionState {
    /// It has ended or was denied.
    None,
    /// It waits for an owner's approval.
    Pending,
    /// It is in force.
    Subscribed,
}

/// What a subscriber to a collection hears of (XEP-0248).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum SubscriptionType {
    /// Items of the leaves below.
    Items,
    /// Nodes that come, change and go below.
    Nodes,
    /// Both.
    All,
}

/// How available an XMPP resource is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Show {
    /// Available.
    Online,
    /// Eager to talk.
    Chat,
    /// Away.
    Away,
    /// Away for long.
    Xa,
    /// Busy.
    Dnd,
}

/// Where a stream of items begins. As text: `now`, `beginning`, `last:N`, or a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// With the next item published.
    #[default]
    Now,
    /// With the oldest item kept.
    Beginning,
    /// With the last items published, this many of them.
    Last(u64),
    /// With the first item published at or after this time.
    At(Time),
}

impl FromStr for Start {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let start = match (text, text.strip_prefix("last:")) {
            ("now", _) => Some(Self::Now),
            ("beginning", _) => Some(Self::Beginning),
            (_, Some(count)) => count.parse().ok().map(Self::Last),
            _ => Time::recognize(text).map(Self::At),
        };
        start.ok_or_else(|| {
            Invalid::new(format!(
                "{} is no start; use now, beginning, last:N or a time",
                Invalid::quote(text)
            ))
        })
    }
}

impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Now => f.write_str("now"),
            Self::Beginning => f.write_str("beginning"),
            Self::Last(count) => write!(f, "last:{count}"),
            Self::At(time) => time.fmt(f),
        }
    }
}

string_form!(Start);

/// How a subscriber wants to hear.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct SubscriptionOptions {
    /// Whether events are sent at all.
    pub deliver: bool,
    /// When the subscription ends.
    pub expire: Option<Time>,
    /// Whether it ends when the subscriber goes offline.
    pub until_offline: bool,
    /// Send only to resources known to be in one of these states; empty is no restriction.
    pub show_values: Vec<Show>,
    /// What to hear of on a collection.
    pub subscription_type: SubscriptionType,
    /// How many levels below a collection to hear of; null is all.
    pub depth: Option<u32>,
    /// Only these leaves of a collection; empty is all.
    pub nodes: Vec<NodeName>,
    /// Only items that match.
    #[serde(rename = "where")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub filter: Option<Filter>,
    /// At most one item of a node in this many seconds. The latest always arrives in the end.
    pub min_interval: Option<f64>,
    /// Only items whose content, attributes or location differ from the node's previous one sent.
    pub on_change: bool,
    /// In place of single items, the latest of every node, every so many seconds.
    pub bundle_every: Option<f64>,
    /// Whether to hear of producers and consumers joining and leaving the directory.
    pub directory: bool,
    /// Whether to leave on-demand sources asleep: it takes what comes, and is no demand.
    pub passive: bool,
    /// Whether an item's XMPP event also has a body, for a chat client to show.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub include_body: bool,
    /// The name that makes the subscription durable: the store remembers what was acknowledged.
    pub durable: Option<String>,
    /// Where a new durable subscription begins.
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "last:10"))]
    pub start: Start,
}

impl Default for SubscriptionOptions {
    fn default() -> Self {
        Self {
            deliver: true,
            expire: None,
            until_offline: false,
            show_values: Vec::new(),
            subscription_type: SubscriptionType::Items,
            depth: None,
            nodes: Vec::new(),
            filter: None,
            min_interval: None,
            on_change: false,
            bundle_every: None,
            directory: false,
            passive: false,
            include_body: false,
            durable: None,
            start: Start::Now,
        }
    }
}

impl SubscriptionOptions {
    /// Checks ranges, and that the options fit together.
    pub fn check(&self) -> Result<(), Invalid> {
        let refuse = |message: &str| Err(Invalid::new(message));
        if [self.min_interval, self.bundle_every].iter().flatten().any(|seconds| !INTERVALS.contains(seconds))
        {
            return refuse("min_interval and bundle_every must lie between 0.01 seconds and a year");
        }
        if self.nodes.len() > MAX_NAMED_NODES {
            return refuse(&format!("a subscription may name at most {MAX_NAMED_NODES} nodes"));
        }
        if self.show_values.len() > 5 {
            return refuse("show_values repeats a state");
        }
        if self.bundle_every.is_some() && (self.min_interval.is_some() || self.on_change) {
            return refuse("bundle_every cannot be combined with min_interval or on_change");
        }
        match &self.durable {
            Some(name) if name.is_empty() || name.len() > 255 || name.chars().any(char::is_control) => {
                refuse("a durable name needs 1 to 255 bytes without control characters")
            }
            Some(_) if self.bundle_every.is_some() || self.until_offline => {
                refuse("a durable subscription cannot be a bundle or end when its subscriber goes offline")
            }
            None if self.start != Start::Now => refuse("only a durable subscription has a start"),
            _ => Ok(()),
        }
    }
}

/// How far a durable subscriber has got.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Progress {
    /// The cursor acknowledged last.
    pub cursor: String,
    /// When that was.
    pub acknowledged: Option<Time>,
    /// How many items have been published since, before filtering; counted up to 100,000.
    pub lag: u64,
}

/// A subscription of a JID to a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Subscription {
    /// Its `subid`.
    pub id: String,
    /// The node; null is the root.
    pub node: Option<NodeName>,
    /// Which name of a typed node was subscribed to.
    #[serde(skip)]
    pub facet: Facet,
    /// Where events go.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub jid: Jid,
    /// Whether it is in force.
    pub state: SubscriptionState,
    /// When it was made.
    pub created: Time,
    /// Its options.
    pub options: SubscriptionOptions,
    /// How far a durable subscriber has got.
    pub progress: Option<Progress>,
}

impl Subscription {
    /// A subscription with the default options.
    pub fn new(
        id: String,
        node: Option<NodeName>,
        jid: Jid,
        state: SubscriptionState,
        created: Time,
    ) -> Self {
        let options = SubscriptionOptions::default();
        Self { id, node, facet: Facet::Whole, jid, state, created, options, progress: None }
    }
}
