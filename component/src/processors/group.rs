//! Groups: the nodes whose latest item, by time of observation, matches a filter.
//!
//! A group saves each node's latest item as a [`MemberState`], and publishes `enter` or `leave` when that changes the
//! membership. A retraction or a lost right can change it without a publish; [`MembershipRecheck`] finds those.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use ctxstore_schema::directory::Call;
use ctxstore_schema::processor::{Group, Member, Processor};
use ctxstore_schema::{Item, MediaType, NewItem, NodeSpec, Time, TimeWarning};
use jid::BareJid;

use super::declare::find;
use super::output::{Origin, Output, is_closed};
use crate::delivery::Update;
use crate::model::{
    Account, Catalog, Cursor, Entry, EventKind, Key, MemberState, Node, NodeId, ProcessorRecord, SavedState,
    SavedStateKey, State,
};
use crate::service::search::follows_step_back;
use crate::service::{
    Access, Action, Actor, ErrorKind, Order, Pending, Result, Service, SubscriptionScope, Tx,
};
use crate::store::{ItemStore, Range, Selection};

const MAX_MESSAGE_BYTES: usize = 4096;
const RECOUNTS_AT_ONCE: usize = 128;

/// The members of the actor's group, or for an admin of `owner`'s, by name.
pub(crate) async fn list_members(
    service: &Service,
    actor: &Actor,
    name: &str,
    owner: Option<&BareJid>,
) -> Result<Vec<Member>> {
    let state = service.view().await?;
    let access = service.access(&state.catalog);
    members(access, &state, find(access, actor, name, owner)?)
}

/// Sends a text to the publishers of the members of the actor's group, and returns who they are.
pub(crate) fn message_members(
    service: &Service,
    actor: &Actor,
    name: String,
    body: String,
) -> Pending<Vec<BareJid>> {
    let who = actor.clone();
    service.edit(&actor.account, move |tx| {
        if body.is_empty() || body.len() > MAX_MESSAGE_BYTES {
            return Err(ErrorKind::Invalid.because(format!("a message has 1 to {MAX_MESSAGE_BYTES} bytes")));
        }
        let members = members(tx.access(), &tx.state, find(tx.access(), &who, &name, None)?)?;
        let accounts: BTreeSet<Account> =
            members.iter().map(|member| Account::of(&member.publisher)).collect();
        let call = Call::Message { group: name.clone(), from: who.jid().clone(), body: body.clone() };
        // A message to a bare JID reaches neither HTTP producers nor sensors that broadcast no presence.
        let catalog = tx.state.catalog.clone();
        let listings = members.iter().flat_map(|member| {
            let node = catalog.named(member.node.as_str());
            let listings = node.into_iter().flat_map(|node| catalog.directory.listings_on(node.id));
            listings.filter(|listing| listing.jid == member.publisher)
        });
        for listing in listings.map(|listing| listing.id.clone()).collect::<BTreeSet<_>>() {
            tx.announce(NodeId::ROOT, EventKind::Call { listing, call: call.clone() });
        }
        let publishers = accounts.iter().filter_map(Account::jid).collect();
        tx.announce(NodeId::ROOT, EventKind::Message { accounts: accounts.into_iter().collect(), call });
        Ok(publishers)
    })
}

/// Only those that the group's owner may still read.
fn members(access: Access<'_>, state: &State, processor: &ProcessorRecord) -> Result<Vec<Member>> {
    if !matches!(processor.definition, Processor::Group(_)) {
        return Err(ErrorKind::Invalid.because(format!("the processor {:?} is not a group", processor.name)));
    }
    let owner = Actor::of_processor(processor);
    let readable = |id| access.catalog.node(id).is_some_and(|node| access.allows(&owner, node, Action::Read));
    let mut members: Vec<_> = member_states(state, processor)
        .filter(|(id, _)| readable(*id))
        .filter_map(|(_, member)| {
            Some(Member::new(member.node.clone(), member.publisher.clone(), member.since?))
        })
        .collect();
    members.sort_by(|a, b| a.node.cmp(&b.node));
    Ok(members)
}

fn member_states<'a>(
    state: &'a State,
    processor: &'a ProcessorRecord,
) -> impl Iterator<Item = (NodeId, &'a MemberState)> {
    state.saved_states(&processor.id).filter_map(|saved_state| match saved_state {
        (SavedStateKey::Node(node), SavedState::Member(member)) => Some((*node, member)),
        _ => None,
    })
}

fn member_state<'a>(state: &'a State, processor: &ProcessorRecord, node: NodeId) -> Option<&'a MemberState> {
    match state.saved_state(&processor.id, SavedStateKey::Node(node))? {
        SavedState::Member(member) => Some(member),
        _ => None,
    }
}

/// Takes in a published item.
pub(super) async fn take(tx: &mut Tx<'_>, output: &mut Output, group: &Group, entry: &Entry) -> Result<()> {
    let known = member_state(&tx.state, &output.processor, entry.node);
    if known.is_some_and(|known| known.id != entry.item.id && stays_latest(known, &entry.item)) {
        return Ok(());
    }
    update_member(tx, output, group, entry.node, Some(entry)).await
}

/// Whether the known item is still the node's latest after this one, by the rules of `Service::latest`.
fn stays_latest(known: &MemberState, item: &Item) -> bool {
    let is_current = |time: Time| time <= item.published.plus(TimeWarning::AHEAD);
    !known.published.is_some_and(|published| follows_step_back(item, published))
        && (is_current(known.time), known.time) > (is_current(item.time), item.time)
}

/// A leaf's latest item, as the writer sees it.
async fn latest_item(tx: &mut Tx<'_>, catalog: &Catalog, node: &Node) -> Result<Option<Arc<Entry>>> {
    let served = Selection::served(node, tx.state.counters(node.id), tx.now);
    let newest = Range { order: Order::Observation, ..Range::newest(1) };
    let current = Range { beyond: Some(tx.now.plus(TimeWarning::AHEAD).micros() + 1), ..newest };
    let database = tx.database().await?;
    let Some(current) = database.items_in_order(catalog, &served, current).await?.pop() else {
        return Ok(database.items_in_order(catalog, &served, newest).await?.pop());
    };
    let last = database.items_in_order(catalog, &served, Range::newest(1)).await?.pop();
    Ok(last.filter(|last| follows_step_back(&last.item, current.item.published)).or(Some(current)))
}

/// Looks up a node's latest item, after something other than a publish may have changed it.
pub(super) async fn recount(
    tx: &mut Tx<'_>,
    output: &mut Output,
    group: &Group,
    id: NodeId,
    cursor: Cursor,
) -> Result<()> {
    let catalog = tx.state.catalog.clone();
    let counters = tx.counters(id);
    let is_inside = |node| {
        catalog.named(group.from.as_str()).is_some_and(|top| catalog.path(node).any(|id| id == top.id))
    };
    let node = catalog
        .node(id)
        .filter(|node| is_inside(node) && tx.access().allows(&output.owner, node, Action::Read));
    let latest = match node {
        // An item is on its way, and will settle it.
        Some(_) if counters.last_pos > cursor.pos => return Ok(()),
        Some(node) if !node.config.persist_items => return Ok(()),
        Some(node) => latest_item(tx, &catalog, node).await?,
        None => None,
    };
    update_member(tx, output, group, id, latest.as_deref()).await
}

/// Records a node's latest item, and publishes `enter` or `leave` if that changes its membership.
async fn update_member(
    tx: &mut Tx<'_>,
    output: &mut Output,
    group: &Group,
    node: NodeId,
    latest: Option<&Entry>,
) -> Result<()> {
    let before = member_state(&tx.state, &output.processor, node).cloned();
    let member_since = before.as_ref().and_then(|before| before.since);
    let item = latest.map(|entry| &entry.item);
    let after = item.map(|item| MemberState {
        node: tx.state.catalog.node(node).map_or(&item.node, |node| &node.name).clone(),
        id: item.id.clone(),
        time: item.time,
        published: Some(item.published),
        publisher: item.publisher.clone(),
        since: group.filter.matches(item).then(|| member_since.unwrap_or(item.time)),
    });
    let is_member = after.as_ref().is_some_and(|after| after.since.is_some());
    if let Some(member) = after.as_ref().or(before.as_ref()).filter(|_| is_member != member_since.is_some()) {
        let event = if is_member { "enter" } else { "leave" };
        let change =
            serde_json::json!({"event": event, "member": member.node, "group": output.processor.name});
        let mut new = NewItem::new(MediaType::json(), change.to_string());
        if let Some(item) = item {
            new.time = Some(item.time);
            new.location = item.location.clone();
            new.caused_by = vec![item.reference()];
        }
        // A node that has been deleted only leaves, and its deletion has seen to the target's readers.
        let sources = Vec::from_iter(tx.state.catalog.node(node).map(|node| node.id));
        let origin = Origin { sources: &sources, is_closed: is_closed(tx.access(), node) };
        output.publish(tx, &group.to, new.into(), NodeSpec::default(), origin).await?;
    }
    match after {
        _ if after == before => {}
        Some(after) => output.remember(tx, SavedStateKey::Node(node), SavedState::Member(after)),
        None => tx.remove(Key::SavedState(output.processor.id.clone(), SavedStateKey::Node(node))),
    }
    Ok(())
}

/// The nodes whose membership may have changed without a publish.
pub(super) struct MembershipRecheck {
    scope: SubscriptionScope,
    to_recheck: BTreeSet<NodeId>,
    /// The catalog under which the group's leaves were last listed. `None` puts all of them in doubt.
    listed_under: Option<Weak<Catalog>>,
}

impl MembershipRecheck {
    pub fn new(scope: SubscriptionScope) -> Self {
        Self { scope, to_recheck: BTreeSet::new(), listed_under: None }
    }

    pub fn observe(&mut self, state: &State, processor: &ProcessorRecord, update: &Update) {
        match update {
            Update::Gap { .. } => self.listed_under = None,
            Update::Change(event) => {
                let Some(node) = &event.node else { return };
                // Trimming the oldest items, as most retractions do, leaves the latest alone.
                let spares_latest = matches!(&event.kind, EventKind::Retracted { ids, .. }
                if state.counters(node.id).items > 0
                    && member_state(state, processor, node.id).is_some_and(|member| {
                        member.time.micros() == state.counters(node.id).max_time && !ids.contains(&member.id)
                    }));
                self.to_recheck.extend((!spares_latest && !node.is_collection()).then_some(node.id));
            }
            _ => {}
        }
    }

    /// Some doubtful nodes whose items the group has all read.
    pub fn due(
        &mut self,
        service: &Service,
        state: &State,
        processor: &ProcessorRecord,
        owner: &Actor,
        cursor: Cursor,
    ) -> Vec<NodeId> {
        let catalog = Arc::downgrade(&state.catalog);
        if self.listed_under.as_ref().is_none_or(|listed| !listed.ptr_eq(&catalog)) {
            let mut leaves: BTreeSet<_> =
                self.scope.leaves(service.access(&state.catalog), owner).into_iter().collect();
            let known: BTreeSet<_> = member_states(state, processor).map(|(node, _)| node).collect();
            leaves.retain(|&leaf| state.counters(leaf).items > 0 || known.contains(&leaf));
            match self.listed_under.replace(catalog) {
                Some(_) => self.to_recheck.extend(leaves.symmetric_difference(&known)),
                None => self.to_recheck.extend(leaves.union(&known)),
            }
        }
        let is_read = |node: &NodeId| {
            state.counters(*node).last_pos <= cursor.pos
                || !state
                    .catalog
                    .node(*node)
                    .is_some_and(|node| self.scope.includes(service.access(&state.catalog), owner, node))
        };
        let due: Vec<_> = self.to_recheck.iter().copied().filter(is_read).take(RECOUNTS_AT_ONCE).collect();
        self.to_recheck.retain(|node| !due.contains(node));
        due
    }
}
