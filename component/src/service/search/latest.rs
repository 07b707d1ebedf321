//! The latest item of each leaf: the newest by `time`, unless a clock was wrong.
//!
//! An item that is dated far ahead is passed over while the leaf has a current one. And if the store's own clock has
//! stepped back, a reading that was taken since beats the older ones with later times.

use std::collections::HashSet;
use std::sync::Arc;

use ctxstore_schema::query::{
    DEFAULT_NODE_LIMIT, ItemQuery, Latest, LatestQuery, MAX_NODE_LIMIT, Refusal, RefusalReason,
};

use ctxstore_schema::{Item, NodeName, Time, TimeWarning};

use super::{Results, criteria, into_items, page_size};
use crate::model::{Entry, Node, NodeId, State};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, SearchScope};

const LEAVES_PER_STATEMENT: usize = 256;

impl Service {
    /// The newest item by `time` of each leaf, in order of node name. The cursor is the last name given.
    pub async fn latest(&self, actor: &Actor, query: &LatestQuery) -> Result<Latest> {
        let (entries, mut latest) = self.latest_entries(actor, query).await?;
        latest.items = into_items(entries);
        Ok(latest)
    }

    /// The same, with the items apart.
    pub async fn latest_entries(
        &self,
        actor: &Actor,
        query: &LatestQuery,
    ) -> Result<(Vec<Arc<Entry>>, Latest)> {
        let limit = page_size(query.limit, DEFAULT_NODE_LIMIT, MAX_NODE_LIMIT)?;
        let criteria = criteria(query.filter.as_ref(), query.content_type.as_deref())?;
        if query.nodes.len() > MAX_NODE_LIMIT {
            return Err(
                ErrorKind::Invalid.because(format!("one request may name at most {MAX_NODE_LIMIT} nodes"))
            );
        }
        let state = self.view().await?;
        let everything = self.search_root(&state, actor, None)?;
        let admits = self.admission(&state, actor, criteria);
        let scope = SearchScope { state: &state, now: Time::now(), top: everything, admits: &admits };
        let mut budget = Budget::default();
        let mut latest = Latest::default();

        let mut leaves = if query.nodes.is_empty() { scope.leaves() } else { Vec::new() };
        let mut named = HashSet::new();
        for name in query.nodes.iter().filter(|&name| named.insert(name)) {
            budget.check().await?;
            match self.search_root(&state, actor, Some(name)) {
                Ok(top) => leaves.extend(SearchScope { top, ..scope }.leaves()),
                Err(_) if query.cursor.is_some() => {}
                Err(error) => {
                    latest.refused.push(Refusal::new(name.clone(), reason(&error.kind), error.message))
                }
            }
        }
        leaves.retain(|leaf| Some(leaf.name.as_str()) > query.cursor.as_deref());
        leaves.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        leaves.dedup_by_key(|leaf| leaf.id);

        let mut page = Results::up_to(limit);
        'leaves: for some in leaves.chunks(LEAVES_PER_STATEMENT) {
            budget.check().await?;
            let entries = match query.as_of {
                Some(as_of) => self.store().newest_of_each(scope, some, as_of, &budget).await?,
                None => self.latest_of_each(scope, some, &budget).await?,
            };
            for entry in entries {
                if criteria.filter.is_some() {
                    budget.check().await?;
                }
                if criteria.matches(&entry.item) && !page.admit(entry) {
                    latest.next = page.entries.last().map(|last| last.item.node.to_string());
                    break 'leaves;
                }
            }
        }
        self.access(&state.catalog).hand_out(actor, &mut page.entries);
        Ok((page.entries, latest))
    }

    /// The latest item of a leaf, or the newest current one below a collection.
    pub async fn latest_entry(&self, actor: &Actor, name: &NodeName) -> Result<Option<Arc<Entry>>> {
        let mut query = ItemQuery::default();
        query.limit = Some(1);
        let Some(newest) = self.search_entries(actor, Some(name), &query).await?.0.pop() else {
            return Ok(None);
        };
        let state = self.state();
        let now = Time::now();
        if newest.item.time <= now.plus(TimeWarning::AHEAD) && !clock_has_stepped_back(&state, &newest) {
            return Ok(Some(newest));
        }
        let top = self.search_root(&state, actor, Some(name))?;
        let scope = SearchScope {
            state: &state,
            now,
            top,
            admits: &self.admission(&state, actor, Criteria::default()),
        };
        let mut latest = Vec::new();
        for some in scope.leaves().chunks(LEAVES_PER_STATEMENT) {
            latest.extend(self.latest_of_each(scope, some, &Budget::default()).await?);
        }
        let rank = |entry: &Arc<Entry>| {
            (entry.item.time <= now.plus(TimeWarning::AHEAD), entry.item.time, entry.pos)
        };
        let mut latest = Vec::from_iter(latest.into_iter().max_by_key(rank));
        self.access(&state.catalog).hand_out(actor, &mut latest);
        Ok(latest.pop())
    }

    /// The latest item of each of these leaves that has one. The caller has checked the right to read them.
    pub async fn latest_of_leaves(&self, state: &State, leaves: &[&Node]) -> Result<Vec<Arc<Entry>>> {
        let scope = SearchScope { state, now: Time::now(), top: NodeId::ROOT, admits: &|_| true };
        let mut latest = Vec::new();
        for some in leaves.chunks(LEAVES_PER_STATEMENT) {
            latest.extend(self.latest_of_each(scope, some, &Budget::default()).await?);
        }
        Ok(latest)
    }

    /// In order of node name.
    async fn latest_of_each(
        &self,
        scope: SearchScope<'_>,
        leaves: &[&Node],
        budget: &Budget,
    ) -> Result<Vec<Arc<Entry>>> {
        let state = scope.state;
        let horizon = scope.now.plus(TimeWarning::AHEAD);
        let mut latest = self.store().newest_of_each(scope, leaves, horizon, budget).await?;
        let mut only_ahead = leaves.to_vec();
        only_ahead.retain(|leaf| {
            state.counters(leaf.id).max_time > horizon.micros()
                && latest.iter().all(|entry| entry.node != leaf.id)
        });
        if !only_ahead.is_empty() {
            latest.extend(self.store().newest_of_each(scope, &only_ahead, Time::MAX, budget).await?);
            latest.sort_unstable_by(|a, b| a.item.node.cmp(&b.item.node));
        }
        for entry in latest.iter_mut().filter(|entry| clock_has_stepped_back(state, entry)) {
            let Some(leaf) = state.catalog.node(entry.node) else { continue };
            let last = self.last_item(state, leaf, None).await?;
            if let Some(last) = last.filter(|last| follows_step_back(&last.item, entry.item.published)) {
                *entry = last;
            }
        }
        Ok(latest)
    }
}

/// Whether the entry's node has been published to since, at what the store's clock took for an earlier time.
fn clock_has_stepped_back(state: &State, entry: &Entry) -> bool {
    let counters = state.counters(entry.node);
    counters.last_pos > entry.pos && counters.last_published < entry.item.published.micros()
}

/// Whether an item was current when it came, and the store's clock had stepped back since it accepted an older one.
pub(crate) fn follows_step_back(item: &Item, older_published: Time) -> bool {
    item.published < older_published
        && item.time.since(item.published).max(item.published.since(item.time)) <= TimeWarning::AHEAD
}

fn reason(kind: &ErrorKind) -> RefusalReason {
    match kind {
        ErrorKind::NodeNotFound | ErrorKind::Gone(_) => RefusalReason::NotFound,
        _ => RefusalReason::Forbidden,
    }
}
