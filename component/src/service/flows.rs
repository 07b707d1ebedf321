//! Recording where processors carry data, and keeping their targets closed when a source goes.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::{AccessModel, Affiliation, NodeName};

use super::tx::Tx;
use super::{Action, approvals, private};
use crate::model::{Account, Flow, Key, Node, NodeId, Record, SourceRule};

/// Notes that a processor has published to `target` what it made from `source`.
pub(crate) fn record_flow(tx: &mut Tx<'_>, source: NodeId, target: NodeId, processor: &str) {
    if source != target && tx.state.catalog.flows.get(source, target).is_none() {
        tx.put(Record::Flow(Flow { source, target, processor: processor.into() }));
        if tx.state.catalog.node(target).is_some_and(|target| target.source_rule.is_some()) {
            approvals::review(tx, target, None);
        }
    }
}

/// Changes the node's rule, if it has one.
pub(super) fn edit_rule(tx: &mut Tx<'_>, id: NodeId, edit: impl FnOnce(&mut SourceRule)) {
    let Some(node) = tx.state.catalog.node(id) else { return };
    let Some(before) = node.source_rule.as_deref() else { return };
    let mut rule = before.clone();
    edit(&mut rule);
    if rule != *before {
        tx.put(Record::Node(Arc::new(Node { source_rule: Some(Arc::new(rule)), ..Node::clone(node) })));
    }
}

/// From now on only these accounts can pass the target's rule, if it has one.
pub(crate) fn limit_readers(tx: &mut Tx<'_>, target: NodeId, readers: &BTreeSet<Account>) {
    edit_rule(tx, target, |rule| {
        rule.limited_to.get_or_insert_with(|| readers.clone()).retain(|account| readers.contains(account));
    });
}

/// Removes the flows of nodes that are about to be deleted. What was made from them stays as closed as it is.
pub(super) fn forget(tx: &mut Tx<'_>, going: &[&Arc<Node>]) {
    let catalog = tx.state.catalog.clone();
    let ids: BTreeSet<_> = going.iter().map(|node| node.id).collect();
    for node in going {
        let surviving = catalog.flows.out_of(node.id).filter(|flow| !ids.contains(&flow.target));
        for flow in surviving {
            if let Some(readers) = readers_to_keep(tx, node, flow.target) {
                limit_readers(tx, flow.target, &readers);
            }
            // The target still holds what came through this node, which an erasure further up must be able to name.
            let passes_rule_on = node.source_rule.is_some()
                || catalog.node(flow.target).is_some_and(|target| target.source_rule.is_none());
            for source in
                catalog.flows.sources_of(node.id).filter(|source| passes_rule_on && !ids.contains(source))
            {
                record_flow(tx, source, flow.target, &flow.processor);
            }
        }
    }
    for node in going {
        catalog.flows.out_of(node.id).for_each(|flow| tx.remove(Key::Flow(node.id, flow.target)));
        catalog.flows.sources_of(node.id).for_each(|source| tx.remove(Key::Flow(source, node.id)));
    }
}

/// The accounts that are named on the source or the target and may read the source; `None` if everyone may.
fn readers_to_keep(tx: &Tx<'_>, source: &Node, target: NodeId) -> Option<BTreeSet<Account>> {
    let access = tx.access();
    let catalog = access.catalog;
    let mut listed = catalog.ancestry(source).flat_map(|node| catalog.affiliations_on(node.id));
    let bars_reading = |affiliation| matches!(affiliation, Affiliation::Outcast | Affiliation::PublishOnly);
    if access.is_open(source) && !listed.any(|(_, affiliation)| bars_reading(affiliation)) {
        return None;
    }
    let named =
        [source, catalog.node(target)?].into_iter().flat_map(|node| catalog.accounts_named_above(node));
    Some(named.filter(|&account| access.account_may(account.into(), source, Action::Read)).cloned().collect())
}

/// Closes an open node that a processor made from one that is not in this store, and so has no flow.
pub(crate) fn close_copy(tx: &mut Tx<'_>, name: &NodeName) {
    let is_open_copy =
        |node: &&Arc<Node>| node.source_rule.is_some() && node.config.access_model == AccessModel::Open;
    if let Some(id) = tx.state.catalog.named(name.as_str()).filter(is_open_copy).map(|node| node.id) {
        private::keep_closed(tx, id);
        approvals::review(tx, id, None);
    }
}
