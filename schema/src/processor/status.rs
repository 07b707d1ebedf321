use jid::BareJid;
use serde::{Deserialize, Serialize};

use super::{DestinationStatus, Processor};
use crate::filter::Region;
use crate::{NodeName, Time};

/// Whether a processor is getting on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProcessorState {
    /// It is.
    Running,
    /// It is stuck on its `error`, and keeps trying. Its input waits.
    Failing,
}

/// What a processor has done.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct ProcessorStats {
    /// Items taken in.
    pub read: u64,
    /// Items published.
    pub published: u64,
    /// Items left out because they could not be changed or the target would not take them.
    pub skipped: u64,
    /// Items left out because their window had closed.
    pub late: u64,
    /// How often retention removed items before they were read.
    pub gaps: u64,
    /// Why the last item was skipped, or where the last gap was.
    pub last_problem: Option<String>,
}

/// A processor with its state. In JSON the definition's fields stand beside the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ProcessorInfo {
    /// Unique among its owner's.
    pub name: String,
    /// Whose rights it runs with.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub owner: BareJid,
    /// When it was first declared.
    pub created: Time,
    /// What it does.
    #[serde(flatten)]
    pub definition: Processor,
    /// Whether it is getting on.
    pub state: ProcessorState,
    /// Why it is failing.
    pub error: Option<String>,
    /// How many items wait for it, before filtering; counted up to 100,000.
    pub lag: u64,
    /// What it has done.
    pub stats: ProcessorStats,
    /// The circles and polygons in its filter.
    pub regions: Vec<Region>,
    /// What it does that its owner may not expect, for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// How sending goes: for an alert in the order of `notify`, and for a webhook its one receiver.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub destinations: Vec<DestinationStatus>,
    /// For an alert: how many firings it has now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub firing: Option<u64>,
    /// When the mute of the whole alert ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub muted_until: Option<Time>,
}

impl ProcessorInfo {
    /// A processor that is running and has done nothing yet.
    pub fn new(name: String, owner: BareJid, created: Time, definition: Processor) -> Self {
        let filter = match &definition {
            Processor::Route(route) => route.filter.as_ref(),
            Processor::Group(group) => Some(&group.filter),
            Processor::Alert(alert) => alert.filter.as_ref(),
            Processor::Webhook(webhook) => webhook.filter.as_ref(),
            Processor::Bridge(_) => None,
            Processor::Mqtt(mqtt) => mqtt.filter.as_ref(),
        };
        let regions = filter.map(|filter| filter.regions()).unwrap_or_default();
        let state = ProcessorState::Running;
        let stats = ProcessorStats::default();
        Self {
            name,
            owner,
            created,
            definition,
            state,
            error: None,
            lag: 0,
            stats,
            regions,
            warnings: Vec::new(),
            destinations: Vec::new(),
            firing: None,
            muted_until: None,
        }
    }
}

/// A node that is in a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Member {
    /// The node.
    pub node: NodeName,
    /// Who published its latest item.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub publisher: BareJid,
    /// The time of the item with which it entered.
    pub since: Time,
}

impl Member {
    /// A member.
    pub fn new(node: NodeName, publisher: BareJid, since: Time) -> Self {
        Self { node, publisher, since }
    }
}
