//! Following `caused_by` from an item, in either direction.

use std::collections::HashSet;
use std::sync::Arc;

use ctxstore_schema::query::{DEFAULT_LIMIT, Direction, Lineage, LineageQuery, MAX_LIMIT, MAX_LINEAGE_DEPTH};
use ctxstore_schema::{ItemRef, Time};

use super::{Results, into_items, page_size};
use crate::model::{Entry, NodeId};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, ItemStore, SearchScope, TimeRange};

/// A walk along `caused_by`, breadth first.
struct Walk<'a> {
    service: &'a Service,
    actor: &'a Actor,
    scope: SearchScope<'a>,
    budget: Budget,
    seen: HashSet<ItemRef>,
    found: Results,
    lineage: Lineage,
}

impl Service {
    /// The causes or effects of an item. The walk does not pass through items that the actor may not read.
    pub async fn lineage(&self, actor: &Actor, item: &ItemRef, query: &LineageQuery) -> Result<Lineage> {
        let limit = page_size(query.limit, DEFAULT_LIMIT, MAX_LIMIT)?;
        let depth = query.depth.unwrap_or(1);
        if !(1..=MAX_LINEAGE_DEPTH).contains(&depth) {
            return Err(
                ErrorKind::Invalid.because(format!("depth must lie between 1 and {MAX_LINEAGE_DEPTH}"))
            );
        }
        let start = self.item(actor, &item.node, &item.id).await?;
        let state = self.view().await?;
        let admits = self.admission(&state, actor, Criteria::default());
        let mut walk = Walk {
            service: self,
            actor,
            scope: SearchScope { state: &state, now: Time::now(), top: NodeId::ROOT, admits: &admits },
            budget: Budget::default(),
            seen: HashSet::from([start.item.reference()]),
            found: Results::up_to(limit),
            lineage: Lineage::default(),
        };
        let mut level = vec![start];
        for _ in 0..depth {
            let known = walk.found.entries.len();
            for entry in &level {
                match query.direction {
                    _ if walk.lineage.truncated => break,
                    Direction::Causes => walk.add_causes(entry).await?,
                    Direction::Effects => walk.add_effects(entry).await?,
                }
            }
            level = walk.found.entries[known..].to_vec();
        }
        walk.lineage.items = into_items(walk.found.entries);
        Ok(walk.lineage)
    }
}

impl Walk<'_> {
    fn add(&mut self, mut entry: Arc<Entry>) {
        self.service.access(&self.scope.state.catalog).hand_out(self.actor, std::slice::from_mut(&mut entry));
        if self.seen.insert(entry.item.reference()) && !self.found.admit(entry) {
            self.lineage.truncated = true;
        }
    }

    async fn add_causes(&mut self, effect: &Entry) -> Result<()> {
        self.budget.check().await?;
        let SearchScope { state, now, admits, .. } = self.scope;
        let key = |cause: &ItemRef| {
            let (node, _) = state.catalog.resolve(cause.node.as_str()).filter(|(node, _)| admits(node))?;
            Some((node.id, cause.id.clone()))
        };
        let keys: Vec<_> = effect.item.caused_by.iter().filter_map(key).collect();
        let rows = self.service.store().searcher().await?.items_by_id(&state.catalog, &keys).await?;
        for cause in &effect.item.caused_by {
            let row = key(cause)
                .and_then(|(node, id)| rows.iter().find(|row| row.node == node && row.item.id == id));
            match row.filter(|row| state.serves(row, now)) {
                Some(row) => self.add(row.clone()),
                None if self.lineage.missing.len() == MAX_LIMIT => self.lineage.truncated = true,
                None => self.lineage.missing.extend(self.seen.insert(cause.clone()).then(|| cause.clone())),
            }
        }
        Ok(())
    }

    async fn add_effects(&mut self, cause: &Entry) -> Result<()> {
        let catalog = &self.scope.state.catalog;
        let Some(node) = catalog.node(cause.node) else { return Ok(()) };
        let names = node.references_to(&cause.item.id);
        // Another node may have had one of those names when an item was published.
        let is_effect = |effect: &Entry| {
            let named = effect.item.caused_by.iter().filter(|named| named.id == cause.item.id);
            let mut nodes =
                named.filter_map(|named| catalog.resolve(catalog.current_cause(effect, named).node.as_str()));
            nodes.any(|(node, _)| node.id == cause.node)
        };
        let criteria = Criteria { caused_by: &names, ..Criteria::default() };
        let store = self.service.store();
        let time_range = TimeRange::new(None, None);
        let mut scan = store.scan(self.scope, time_range, criteria, self.found.limit + 1, self.budget);
        while !self.lineage.truncated
            && let Some(effect) = scan.next().await?
        {
            if is_effect(&effect) {
                self.add(effect);
            }
        }
        Ok(())
    }
}
