//! A node that a processor made is no more readable than the nodes that it was made from.
//!
//! The rule is checked at each read, through any number of processors, so closing a source closes its copies at once.

use std::collections::BTreeSet;

use ctxstore_schema::{AccessModel, EffectiveAccess, Time};

use super::{Access, Action};
use crate::model::{Account, Node, SourceRule};

impl Access<'_> {
    pub(super) fn may_read_sources(&self, account: &Account, node: &Node) -> bool {
        let is_let_in = |node: &Node, rule: &SourceRule| {
            let mut held = self.catalog.subscriptions_on(node.id, account);
            rule.exempt.contains(account) || held.any(|held| held.approved && held.in_force(Time::now()))
        };
        let find = || {
            self.all_upstream(
                node,
                is_let_in,
                |rule| rule.limited_to.as_ref().is_none_or(|readers| readers.contains(account)),
                |source| self.node_denial(account, source, Action::Read).is_none(),
            )
        };
        self.catalog.source_verdicts.get_or_find(account, node.id, find)
    }

    pub fn effective_access(&self, node: &Node) -> EffectiveAccess {
        let is_open = |source: &Node| {
            source.config.access_model == AccessModel::Open
                && self.catalog.private_collection(source).is_none()
        };
        match node.config.access_model {
            _ if self.catalog.private_collection(node).is_some() => EffectiveAccess::Private,
            _ if !self.all_upstream(node, |_, _| false, |rule| rule.limited_to.is_none(), is_open) => {
                EffectiveAccess::Sources
            }
            AccessModel::Open => EffectiveAccess::Open,
            AccessModel::Authorize => EffectiveAccess::Authorize,
            AccessModel::Presence => EffectiveAccess::Presence,
            AccessModel::Roster => EffectiveAccess::Roster,
            _ => EffectiveAccess::Whitelist,
        }
    }

    pub fn is_open(&self, node: &Node) -> bool {
        self.effective_access(node) == EffectiveAccess::Open
    }

    /// Whether every rule and every source on the way up from the node passes. The way ends at a node without a
    /// rule, and at one for which `is_waived`.
    fn all_upstream(
        &self,
        node: &Node,
        is_waived: impl Fn(&Node, &SourceRule) -> bool,
        rule_passes: impl Fn(&SourceRule) -> bool,
        source_passes: impl Fn(&Node) -> bool,
    ) -> bool {
        // Processors that ran at different times can have left a cycle of flows.
        let mut seen = BTreeSet::new();
        let mut waiting = vec![node];
        while let Some(node) = waiting.pop() {
            let Some(rule) = node.source_rule.as_ref().filter(|rule| !is_waived(node, rule)) else {
                continue;
            };
            let sources = self.catalog.flows.sources_of(node.id).filter(|&id| seen.insert(id));
            let known = waiting.len();
            waiting.extend(sources.filter_map(|id| self.catalog.node(id)).map(AsRef::as_ref));
            if !rule_passes(rule) || !waiting[known..].iter().all(|source| source_passes(source)) {
                return false;
            }
        }
        true
    }
}
