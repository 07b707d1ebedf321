//! The directory of producers and consumers, and sources that produce on demand.

use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::query::Refusal;
use crate::{Attributes, Invalid, Item, NodeName, Time, attributes};

/// The most nodes in one entry, or in one request for fresh values.
pub const MAX_NODES: usize = 1000;
/// The longest lease, in seconds.
pub const MAX_LEASE_SECONDS: f64 = 86_400.0;
/// The longest wait for fresh values, in seconds.
pub const MAX_FRESH_SECONDS: f64 = 60.0;
const MAX_ATTRIBUTE_BYTES: usize = 4096;

/// What an entity does with its nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// It publishes to them.
    #[default]
    Producer,
    /// It reads them.
    Consumer,
}

/// An entity's own entry in the directory. Putting it again renews the lease.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Registration {
    /// What it does.
    pub role: Role,
    /// The nodes, which must exist.
    pub nodes: Vec<NodeName>,
    /// Whether it produces only when asked: it is then told of demand, and sent requests for fresh values.
    pub on_demand: bool,
    /// Whether the readers of its nodes may see it.
    pub listed: bool,
    /// What it says about itself.
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, crate::Value>))]
    pub attributes: Attributes,
    /// Seconds until the entry lapses.
    pub lease: f64,
}

impl Default for Registration {
    fn default() -> Self {
        let attributes = Attributes::new();
        Self {
            role: Role::Producer,
            nodes: Vec::new(),
            on_demand: false,
            listed: true,
            attributes,
            lease: 60.0,
        }
    }
}

impl Registration {
    /// Checks sizes and ranges.
    pub fn check(&self) -> Result<(), Invalid> {
        attributes::check(&self.attributes)?;
        let attribute_bytes: usize =
            self.attributes.iter().map(|(key, value)| key.len() + value.to_string().len()).sum();
        let problem = if self.nodes.is_empty() || self.nodes.len() > MAX_NODES {
            format!("an entry names 1 to {MAX_NODES} nodes")
        } else if !(1.0..=MAX_LEASE_SECONDS).contains(&self.lease) {
            format!("a lease lasts 1 to {MAX_LEASE_SECONDS} seconds")
        } else if attribute_bytes > MAX_ATTRIBUTE_BYTES {
            format!("an entry's attributes may take at most {MAX_ATTRIBUTE_BYTES} bytes")
        } else if self.on_demand && self.role != Role::Producer {
            "only a producer can be on_demand".to_owned()
        } else {
            return Ok(());
        };
        Err(Invalid::new(problem))
    }
}

/// The store's answer to a [`Registration`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Lease {
    /// When the entry lapses.
    pub expires: Time,
    /// For an on-demand producer: those of its nodes that are wanted now.
    pub demand: Vec<Demand>,
}

/// An entity that is present on a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Participant {
    /// The node.
    pub node: NodeName,
    /// Its account.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub jid: BareJid,
    /// The name of its entry.
    pub name: String,
    /// What it does.
    pub role: Role,
    /// Whether it produces only when asked.
    pub on_demand: bool,
    /// What it says about itself.
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, crate::Value>))]
    pub attributes: Attributes,
    /// Since when it has been present.
    pub since: Time,
}

impl Participant {
    /// The entity with this entry, on one of its nodes.
    pub fn new(node: NodeName, jid: BareJid, name: String, entry: &Registration, since: Time) -> Self {
        Self {
            node,
            jid,
            name,
            role: entry.role,
            on_demand: entry.on_demand,
            attributes: entry.attributes.clone(),
            since,
        }
    }
}

/// What consumers want of a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Demand {
    /// The node.
    pub node: NodeName,
    /// How many subscriptions, streams and processors want it.
    pub consumers: u64,
    /// The shortest interval that a consumer asked for, in seconds; null if none named one.
    pub interval: Option<f64>,
    /// Whether some consumer named no interval, and so wants every item at the producer's own rate.
    pub every_item: bool,
    /// A filter that matches all that any consumer wants; null if that is everything.
    #[serde(rename = "where")]
    pub filter: Option<String>,
}

impl Demand {
    /// No demand yet.
    pub fn new(node: NodeName) -> Self {
        Self { node, consumers: 0, interval: None, every_item: false, filter: None }
    }
}

/// What the store tells a producer. In JSON the kind is the field `type`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Call {
    /// These nodes are wanted now, and the entry's others are not.
    Demand {
        /// One for each wanted node.
        demand: Vec<Demand>,
    },
    /// Publish a fresh item to each of these nodes.
    Read {
        /// The nodes.
        nodes: Vec<NodeName>,
        /// When the consumer stops waiting.
        deadline: Time,
    },
    /// A message to the members of a group.
    Message {
        /// The group's name.
        group: String,
        /// Its owner.
        #[cfg_attr(feature = "openapi", schema(value_type = String))]
        from: BareJid,
        /// The text.
        body: String,
    },
}

/// Asks producers for fresh values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FreshQuery {
    /// Leaves. A collection stands for those below it that have an on-demand producer.
    pub nodes: Vec<NodeName>,
    /// How many seconds to wait.
    pub timeout: f64,
}

impl Default for FreshQuery {
    fn default() -> Self {
        Self { nodes: Vec::new(), timeout: 5.0 }
    }
}

/// The values that came in time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Fresh {
    /// Items published after the request, one for each node, in order of node name.
    pub items: Vec<Item>,
    /// Nodes whose producer was asked and did not publish in time.
    pub silent: Vec<NodeName>,
    /// Nodes that have no on-demand producer to ask.
    pub unserved: Vec<NodeName>,
    /// Nodes that could not be read.
    pub refused: Vec<Refusal>,
}
