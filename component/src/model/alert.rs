//! What alerts and webhooks remember. None of it holds a reading, so an erasure need not reach it.

use std::collections::BTreeMap;
use std::time::Duration;

use ctxstore_schema::processor::AlertReason;
use ctxstore_schema::{ItemId, NodeName, Time};
use jid::BareJid;
use serde::{Deserialize, Serialize};

use super::{NodeId, Pos};

/// How long a mute that has ended is remembered, for destinations that are behind.
const ENDED_MUTE_LIFE: Duration = Duration::from_secs(7 * 86_400);

/// A node for which an alert fires, or is about to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AlertNode {
    /// The name by which the alert's owner last knew it.
    pub node: NodeName,
    pub holds: Option<Holds>,
    pub fired: BTreeMap<AlertReason, Fired>,
}

/// The first reading of a condition that has not yet held for long enough.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holds {
    pub time: Time,
    pub published: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fired {
    pub since: Time,
    /// Of its item in the alert's target.
    pub id: ItemId,
    pub acknowledged_by: Option<BareJid>,
}

/// The last mute of each node, from and until. That of the root covers all nodes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mutes(BTreeMap<i64, (Time, Time)>);

impl Mutes {
    /// The end of the mute that covers the node at this time.
    pub fn until(&self, node: NodeId, at: Time) -> Option<Time> {
        self.covering(node)
            .filter(|(from, until)| (*from..*until).contains(&at))
            .map(|(_, until)| until)
            .max()
    }

    /// When the last of the node's mutes that are over ended.
    pub fn ended(&self, node: NodeId, now: Time) -> Option<Time> {
        self.covering(node).map(|(_, until)| until).filter(|&until| until <= now).max()
    }

    pub fn any_ended(&self, after: Time, now: Time) -> bool {
        self.0.values().any(|&(_, until)| after < until && until <= now)
    }

    pub fn mute(&mut self, node: NodeId, now: Time, span: Duration) {
        self.0.retain(|_, (_, until)| now.since(*until) < ENDED_MUTE_LIFE);
        let running = self.0.get(&node.0).filter(|(_, until)| *until > now);
        self.0.insert(node.0, (running.map_or(now, |(from, _)| *from), now.plus(span)));
    }

    /// With the root, it ends all mutes. False if none was running.
    pub fn unmute(&mut self, node: NodeId, now: Time) -> bool {
        let running = self
            .0
            .iter_mut()
            .filter(|(id, (_, until))| (node == NodeId::ROOT || **id == node.0) && *until > now);
        running.map(|(_, (_, until))| *until = now).count() > 0
    }

    fn covering(&self, node: NodeId) -> impl Iterator<Item = (Time, Time)> {
        [NodeId::ROOT, node].into_iter().filter_map(|node| self.0.get(&node.0).copied())
    }
}

/// How far sending to one destination has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Sending {
    /// The alert's items up to here have been dealt with.
    pub sent: Pos,
    /// The last item of the request that a webhook is being sent, so that it is the same when tried again.
    pub batch_end: Option<Pos>,
    /// When it was last told of all that fires.
    pub reminded: Option<Time>,
    /// It has been told what still fires after the mutes that ended up to this time.
    pub resumed: Option<Time>,
    /// When a test was asked for that has yet to be sent.
    pub test: Option<Time>,
    pub last_success: Option<Time>,
    pub last_error: Option<(Time, String)>,
    pub is_failing: bool,
    /// The receiver answered 410.
    pub is_disabled: bool,
    /// The recipient replied `stop`.
    pub is_stopped: bool,
    /// The recipient's own.
    pub mutes: Mutes,
}
