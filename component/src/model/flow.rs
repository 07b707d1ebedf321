//! Where processors have carried data, from node to node.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Account, NodeId};

const MAX_REMEMBERED_VERDICTS: usize = 10_000;

/// A processor has published to `target` something that it made from an item of `source`.
/// The record outlives the processor, as the copies do, and goes with either node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Flow {
    pub source: NodeId,
    pub target: NodeId,
    /// The name of the first processor that did so.
    pub processor: Arc<str>,
}

/// Makes a node no more readable than the sources of its flows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SourceRule {
    /// The accounts that an owner let in on this very node.
    pub exempt: BTreeSet<Account>,
    /// Set once a closed source has been deleted: the accounts that could read it then.
    pub limited_to: Option<BTreeSet<Account>>,
}

#[derive(Clone, Default)]
pub(crate) struct Flows {
    by_source: OrdMap<(NodeId, NodeId), Flow>,
    by_target: OrdSet<(NodeId, NodeId)>,
}

impl Flows {
    pub fn get(&self, source: NodeId, target: NodeId) -> Option<&Flow> {
        self.by_source.get(&(source, target))
    }

    pub fn out_of(&self, source: NodeId) -> impl Iterator<Item = &Flow> {
        self.by_source.range((source, NodeId::ROOT)..=(source, NodeId(i64::MAX))).map(|(_, flow)| flow)
    }

    pub fn sources_of(&self, target: NodeId) -> impl Iterator<Item = NodeId> + '_ {
        self.by_target.range((target, NodeId::ROOT)..=(target, NodeId(i64::MAX))).map(|(_, source)| *source)
    }

    /// One flow into each other node that data from these has reached, the nearest first.
    pub fn downstream(&self, sources: impl IntoIterator<Item = NodeId>) -> Vec<&Flow> {
        let mut seen: BTreeSet<NodeId> = sources.into_iter().collect();
        let mut level = Vec::from_iter(seen.iter().copied());
        let mut found = Vec::new();
        while !level.is_empty() {
            let known = found.len();
            found.extend(
                level.iter().flat_map(|&node| self.out_of(node)).filter(|flow| seen.insert(flow.target)),
            );
            level = found[known..].iter().map(|flow| flow.target).collect();
        }
        found
    }

    pub(super) fn put(&mut self, flow: Flow) {
        self.by_target.insert((flow.target, flow.source));
        self.by_source.insert((flow.source, flow.target), flow);
    }

    pub(super) fn remove(&mut self, source: NodeId, target: NodeId) {
        self.by_target.remove(&(target, source));
        self.by_source.remove(&(source, target));
    }
}

/// Whether accounts can read all sources of nodes, under one version of the catalog. A group may have
/// thousands, which is too many to check for each event.
#[derive(Default)]
pub(crate) struct SourceVerdicts(Mutex<HashMap<(Account, NodeId), bool>>);

impl Clone for SourceVerdicts {
    /// A catalog is cloned in order to be changed, so the clone starts empty.
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl SourceVerdicts {
    pub fn get_or_find(&self, account: &Account, node: NodeId, find: impl FnOnce() -> bool) -> bool {
        let key = (account.clone(), node);
        if let Some(&known) = self.0.lock().get(&key) {
            return known;
        }
        let verdict = find();
        let mut verdicts = self.0.lock();
        if verdicts.len() >= MAX_REMEMBERED_VERDICTS {
            verdicts.clear();
        }
        verdicts.insert(key, verdict);
        verdict
    }

    pub(super) fn forget(&mut self) {
        self.0.get_mut().clear();
    }
}
