//! What an owner is told when a change of access does less, or more, than people expect.

use std::cell::LazyCell;
use std::sync::Arc;

use ctxstore_schema::{AccessModel, Affiliation, EffectiveAccess, NodeSpec, PublishModel};
use jid::BareJid;

use super::readers::{Subtree, role};
use super::{Access, Action, Actor, words};
use crate::model::{Account, Node};

/// Each warning may check every node of the subtree, in the writer.
const MAX_ACCOUNTS_WARNED_OF: usize = 20;

/// After `spec` has made `node` of `before`.
pub(super) fn about_settings(
    access: Access<'_>,
    actor: &Actor,
    before: &Node,
    node: &Node,
    spec: &NodeSpec,
) -> Vec<String> {
    let subtree = Subtree { access, top: node };
    let name = &node.name;
    let sets_model = spec.config.contains_key("access_model");
    let is_closed = node.config.access_model != AccessModel::Open;
    let mut warnings = Vec::new();
    match access.catalog.private_collection(node) {
        Some(top) if sets_model && !is_closed => {
            warnings.push(format!("{name} stays closed, because {} is private.", top.name))
        }
        Some(_) => {}
        None if before.config.private => {
            let open = words::count(subtree.open_nodes().len(), "node");
            warnings.push(format!("With {name} not private, every account can read {open} there."));
        }
        None if sets_model && is_closed && node.is_collection() => {
            let open = subtree.open_nodes().len();
            if open > 0 {
                warnings.push(format!(
                    "{} below {name} {} open to every account: access_model applies to the collection alone. \
                     To close everything below it, now and later, make it private: ctxstore configure {name} --private",
                    words::count(open, "node"),
                    if open == 1 { "stays" } else { "stay" },
                ));
            }
        }
        None => {}
    }
    if access.effective_access(before) == EffectiveAccess::Sources && access.is_open(node) {
        warnings.push(format!("This opens {name} to every account, with all that processors have copied to it from closed nodes, and all that they will."));
    }
    let became_private = node.config.private && !before.config.private;
    if became_private {
        let mut taking = subtree.nodes();
        taking.retain(|node| node.config.publish_model != PublishModel::Publishers);
        if !taking.is_empty() {
            let names = words::list(taking.iter().map(|node| &node.name));
            warnings.push(format!("By their publish_model, these still take items from accounts without an affiliation: {names}."));
        }
    }
    if became_private || (sets_model && is_closed) {
        warnings.extend(about_open_copies(subtree, actor));
    }
    warnings
}

/// Copies stay open where an owner chose the target's access, or the processor did not create it.
fn about_open_copies(subtree: Subtree<'_>, actor: &Actor) -> Option<String> {
    let Subtree { access, .. } = subtree;
    let catalog = access.catalog;
    let mut closed = subtree.nodes();
    closed.retain(|node| !access.is_open(node));
    let fed = catalog
        .flows
        .downstream(closed.iter().map(|node| node.id))
        .into_iter()
        .filter_map(|flow| catalog.node(flow.target));
    let declared = subtree
        .processors()
        .filter_map(|(processor, _)| catalog.named(processor.definition.destination()?.as_str()));
    let mut open: Vec<_> = fed.chain(declared.filter(|target| target.source_rule.is_none())).collect();
    open.retain(|target| access.is_open(target) && access.may_see(actor, target));
    open.sort_by_key(|target| &target.name);
    open.dedup_by_key(|target| target.id);
    let names = words::list(open.iter().map(|target| &target.name));
    (!open.is_empty())
        .then(|| format!("Processors copy from here to nodes that stay open to every account: {names}."))
}

/// After these affiliations were set on `node`. Its subtree is walked once, however many they are.
pub(super) fn about_affiliations(
    access: Access<'_>,
    node: &Node,
    changes: &[(BareJid, Affiliation)],
) -> Vec<String> {
    let subtree = Subtree { access, top: node };
    let open = LazyCell::new(|| subtree.open_nodes());
    let copies = LazyCell::new(|| {
        Vec::from_iter(subtree.nodes().into_iter().filter(|below| below.source_rule.is_some()))
    });
    let warning = |(jid, affiliation): &(BareJid, Affiliation)| match affiliation {
        Affiliation::None => about_remaining_rights(access, &Account::of(jid), node, &open),
        Affiliation::PublishOnly | Affiliation::Outcast => None,
        _ => about_narrowed_nodes(access, &Account::of(jid), &copies),
    };
    changes.iter().take(MAX_ACCOUNTS_WARNED_OF).filter_map(warning).collect()
}

/// After the account's affiliation on `node` was set to none: what it still holds there or below.
fn about_remaining_rights(
    access: Access<'_>,
    account: &Account,
    node: &Node,
    open: &[&Arc<Node>],
) -> Option<String> {
    let catalog = access.catalog;
    let is_related = |other: &Node| catalog.is_within(other, node.id) || catalog.is_within(node, other.id);
    let mut held = Vec::from_iter(access.is_admin(account.into()).then(|| "is an admin".to_owned()));
    for other in catalog.affiliated_nodes(account).filter(|other| is_related(other)) {
        let affiliation = catalog.affiliation(other.id, account);
        if access.affiliation(account, other) != Affiliation::Outcast {
            held.push(role(account, affiliation, other));
        }
    }
    let approved = catalog.subscriptions_of(account).filter(|subscriber| subscriber.approved);
    let approved =
        approved.filter_map(|subscriber| catalog.node(subscriber.node)).filter(|other| is_related(other));
    held.extend(approved.map(|other| format!("has an approved subscription to {}", other.name)));
    held.dedup();

    // To a local account without any affiliation, all that is open is open.
    let reads_all = access.is_local(account.into()) && catalog.affiliated_nodes(account).next().is_none();
    let open = open
        .iter()
        .filter(|node| reads_all || access.account_may(account.into(), node, Action::Read))
        .count();
    let mut sentences = Vec::from_iter(
        (!held.is_empty()).then(|| format!("{} still {}.", account.as_str(), words::list(held))),
    );
    if open > 0 {
        let advice = if node.is_collection() { "--private" } else { "--access whitelist" };
        sentences.push(format!(
            "Like every account, {} can still read {} that anyone may; to close {}: ctxstore configure {} {advice}",
            account.as_str(),
            words::count(open, "node"),
            if open == 1 { "it" } else { "them" },
            node.name,
        ));
    }
    (!sentences.is_empty()).then(|| sentences.join(" "))
}

/// After the account was given the right to read above these copies: those that their sources keep closed to it.
fn about_narrowed_nodes(access: Access<'_>, account: &Account, copies: &[&Arc<Node>]) -> Option<String> {
    let mut closed = copies.to_vec();
    closed.retain(|below| !access.account_may(account.into(), below, Action::Read));
    closed.retain(|below| access.effective_access(below) != EffectiveAccess::Open);
    let names = words::list(closed.iter().map(|below| &below.name));
    (!closed.is_empty()).then(|| {
        format!("{} still cannot read what processors made from closed nodes: {names}. Give the affiliation on those, or set their access.", account.as_str())
    })
}
