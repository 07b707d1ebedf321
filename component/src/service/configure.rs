//! Changing a node's configuration.

use std::collections::HashSet;
use std::sync::Arc;

use ctxstore_schema::{
    AccessModel, ConfigPatch, MediaType, NodeChange, NodeConfig, NodeName, NodeSpec, PublishModel,
};

use super::queue::Command;
use super::readers::Subtree;
use super::tx::Tx;
use super::{
    Action, Actor, Audited, ErrorKind, Pending, Result, Service, approvals, close_tree, keeping, moves,
    private, rename, retention, warnings, words,
};
use crate::model::{EventKind, Node, Record};

/// The settings whose values are users' text, which the audit trail does not keep.
const TEXT_SETTINGS: [&str; 7] =
    ["attributes", "contact", "description", "language", "payload_type", "time_field", "title"];

impl Service {
    /// Changes what `spec` names, and nothing else.
    pub fn configure(&self, actor: &Actor, name: NodeName, spec: NodeSpec) -> Pending<NodeChange> {
        self.change_node(
            actor,
            Change { name, spec, new_name: None, may_correct_type: false, dry_run: false },
        )
    }

    /// Configures a node, and may rename it.
    pub fn change_node(&self, actor: &Actor, change: Change) -> Pending<NodeChange> {
        if close_tree::is_large(&self.state().catalog, &change) {
            return self.in_steps(close_tree::run(self.clone(), actor.clone(), change));
        }
        self.submit(&actor.account, Configure { actor: actor.clone(), change })
    }
}

pub(crate) struct Change {
    pub name: NodeName,
    pub spec: NodeSpec,
    pub new_name: Option<NodeName>,
    /// Whether another `content_type` in `spec` is a correction, not a conflict.
    pub may_correct_type: bool,
    /// Tells what it would do, by doing it and undoing it.
    pub dry_run: bool,
}

pub(super) struct Configure {
    pub actor: Actor,
    pub change: Change,
}

impl Command for Configure {
    type Output = NodeChange;

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<NodeChange> {
        let Self { actor, change: Change { name, spec, new_name, may_correct_type, dry_run } } = self;
        let savepoint = tx.savepoint();
        if let Some(media) = spec.content_type.as_ref().filter(|_| *may_correct_type) {
            correct_type(tx, actor, name, media)?;
        }
        let mut change = configure(tx, actor, name, spec, new_name.as_ref()).await?;
        if *dry_run {
            tx.undo(savepoint);
            change.node = tx.access().describe(actor, tx.access().find(actor, name)?.0, &tx.state);
        }
        Ok(change)
    }
}

pub(super) async fn configure(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    spec: &NodeSpec,
    new_name: Option<&NodeName>,
) -> Result<NodeChange> {
    let earlier = tx.state.catalog.clone();
    let before = tx.access().open(actor, name, Action::Manage)?.0.clone();
    check_fixed(&before, spec)?;
    let was_private = tx.state.catalog.private_collection(&before).map(|top| top.id);
    let removed_items = change_settings(tx, actor, &before, spec).await?;
    if let Some(parent) = &spec.parent {
        let parent = moves::collection_named(tx, actor, parent.as_ref())?;
        moves::move_node(tx, actor, before.id, parent.as_deref())?;
    }
    if let Some(new_name) = new_name {
        rename::rename(tx, actor, &*tx.node(before.id)?, new_name, spec.parent.is_none())?;
    }
    let node = tx.node(before.id)?;
    if let Some(children) = &spec.children {
        moves::set_children(tx, actor, &node, children)?;
    }
    let becomes_private = node.config.private && !before.config.private;
    // A collection that had to become private in order to leave one has nothing more to do.
    if becomes_private && spec.config.contains_key("private") {
        private::close(tx, actor, &node)?;
    }
    let changes_rule = node.source_rule.is_some() != before.source_rule.is_some();
    if changes_rule
        || node.config.access_model != before.config.access_model
        || node.config.private != before.config.private
        || node.config.roster_groups_allowed != before.config.roster_groups_allowed
    {
        approvals::review(tx, node.id, None);
    }

    let past_keeping = keeping::count_affected(tx, &earlier, node.id).await?;
    let mut change = tx.report(actor, &node);
    change.warnings.extend(keeping::about_collection(&node, spec));
    change.warnings.extend(warnings::about_settings(tx.access(), actor, &before, &node, spec));
    change.removed_items = removed_items + past_keeping;
    if removed_items > 0 {
        change
            .warnings
            .push(format!("This removes {} from {name}.", words::count(removed_items as usize, "item")));
    }
    let is_private = tx.state.catalog.private_collection(&node).map(|top| top.id);
    if is_private.is_some() && (becomes_private || is_private != was_private) {
        change.grants = Subtree { access: tx.access(), top: &node }.explicit_grants();
    }
    Ok(change)
}

/// Gives a typed node another type of text, such as JSON for plain text. Its items keep the type that they came with.
pub(crate) fn correct_type(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, media: &MediaType) -> Result<()> {
    let before = tx.access().open(actor, name, Action::Manage)?.0.clone();
    let is_correction = |old: &&MediaType| *old != media && old.is_textual() && media.is_textual();
    let Some(old) = before.content_type.as_ref().filter(is_correction) else { return Ok(()) };
    let node = Arc::new(Node { content_type: Some(media.clone()), ..Node::clone(&before) });
    tx.put(Record::Node(node.clone()));
    tx.announce(node.id, EventKind::Configured);
    tx.audit(
        actor,
        Some(&node),
        Audited::new("configure").with("settings", serde_json::json!({"content_type": media})),
    );
    if tx.state.counters(node.id).items > 0 {
        tx.warn(format!(
            "The items that {name} has stay {old}, with the attributes that they have. New ones are {media}."
        ));
    }
    Ok(())
}

/// Returns how many items the new settings remove.
async fn change_settings(tx: &mut Tx<'_>, actor: &Actor, before: &Node, spec: &NodeSpec) -> Result<u64> {
    let config = patched(&before.config, spec)?;
    check_private_is_possible(&config, before.is_collection())?;
    super::rosters::check_privileges(&tx.state.catalog, &before.config, &config)?;
    let drops_rule = before.source_rule.is_some() && spec.config.contains_key("access_model");
    if config == *before.config && !drops_rule {
        return Ok(0);
    }
    if drops_rule || may_let_others_in(&before.config, &config) {
        tx.access().check(actor, before, Action::Grant)?;
    }
    let source_rule = before.source_rule.clone().filter(|_| !drops_rule);
    // Whoever configures a collection with nodes in it means it to be one.
    let implicit = before.implicit && tx.state.catalog.child_count(before.id) == 0;
    let node = Arc::new(Node { config: Arc::new(config), source_rule, implicit, ..before.clone() });
    let removed_items = retention::count_removed(tx, before, &node).await?;
    retention::follow_config(tx, before, &node.config).await?;
    tx.put(Record::Node(node.clone()));
    tx.announce(node.id, EventKind::Configured);

    let mut audited =
        Audited::new("configure").with("settings", changed_settings(&before.config, &node.config));
    if drops_rule {
        audited = audited.with("follows_sources", false);
    }
    if removed_items > 0 {
        audited = audited.with("removed_items", removed_items);
    }
    tx.audit(actor, Some(&node), audited);
    Ok(removed_items)
}

pub(super) fn check_private_is_possible(config: &NodeConfig, is_collection: bool) -> Result<()> {
    if config.private && !is_collection {
        return Err(ErrorKind::InvalidConfig
            .because("only a collection can be private; close a leaf with the access_model whitelist"));
    }
    Ok(())
}

fn may_let_others_in(before: &NodeConfig, after: &NodeConfig) -> bool {
    (before.private && !after.private)
        || after.roster_groups_allowed.iter().any(|group| !before.roster_groups_allowed.contains(group))
        || (after.access_model != before.access_model && after.access_model != AccessModel::Whitelist)
        || (after.publish_model != before.publish_model && after.publish_model != PublishModel::Publishers)
}

/// The new values, with `changed` in place of users' text.
fn changed_settings(before: &NodeConfig, after: &NodeConfig) -> ConfigPatch {
    let old = before.fields();
    let mut changed = after.fields();
    changed.retain(|field, value| old.get(field) != Some(value));
    for (_, value) in changed.iter_mut().filter(|(field, _)| TEXT_SETTINGS.contains(&field.as_str())) {
        *value = "changed".into();
    }
    changed
}

pub(super) fn patched(config: &NodeConfig, spec: &NodeSpec) -> Result<NodeConfig> {
    config.patched(&spec.config).map_err(|error| ErrorKind::InvalidConfig.because(error.to_string()))
}

pub(super) fn check_fixed(node: &Node, spec: &NodeSpec) -> Result<()> {
    fixed_mismatch(node, spec).map_or(Ok(()), |field| {
        Err(ErrorKind::Conflict
            .because(format!("the {field} of {} was fixed when it was created", node.name)))
    })
}

fn fixed_mismatch(node: &Node, spec: &NodeSpec) -> Option<&'static str> {
    if spec.kind.is_some_and(|kind| kind != node.kind) {
        return Some("kind");
    }
    (spec.content_type.is_some() && spec.content_type != node.content_type).then_some("content_type")
}

/// The first field in which the node differs from what `spec` names.
pub(super) fn mismatch(tx: &Tx<'_>, node: &Node, spec: &NodeSpec) -> Result<Option<String>> {
    let catalog = &tx.state.catalog;
    let parent = || catalog.node(node.parent).map(|parent| &parent.name);
    let are_children = |names: &Vec<NodeName>| {
        let distinct: HashSet<_> = names.iter().collect();
        names.len() as u64 == catalog.child_count(node.id)
            && catalog.children(node.id).all(|child| distinct.contains(&child.name))
    };
    let place = fixed_mismatch(node, spec)
        .or_else(|| spec.parent.as_ref().filter(|wanted| wanted.as_ref() != parent()).map(|_| "parent"))
        .or_else(|| spec.children.as_ref().filter(|names| !are_children(names)).map(|_| "children"));
    if place.is_some() || spec.config.is_empty() {
        return Ok(place.map(str::to_owned));
    }
    let have = node.config.fields();
    let want = patched(&node.config, spec)?.fields();
    Ok(want.into_iter().find(|(field, value)| have.get(field) != Some(value)).map(|(field, _)| field))
}
