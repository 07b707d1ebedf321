//! Reading summaries beside items, while readings are giving way to them.
//!
//! The two are read in different statements, so a reading could be met in both or in neither. This instance waits
//! with summarising while a question is under way. If another has changed the summaries meanwhile, it is asked again.

use std::ops::Range;
use std::sync::Arc;

use tokio::sync::OwnedRwLockReadGuard;

use crate::model::{Keeping, Node, NodeId, Summary};
use crate::service::{Result, Service};
use crate::store::{Budget, SearchScope, Store, SummaryBlock, TimeRange};

pub(super) struct Summarized {
    store: Store,
    /// Those of the scope that may have summaries.
    pub leaves: Vec<NodeId>,
    times: Range<i64>,
    _pause: Option<OwnedRwLockReadGuard<()>>,
}

impl Summarized {
    pub async fn of(service: &Service, scope: SearchScope<'_>, time_range: TimeRange) -> Self {
        let catalog = &scope.state.catalog;
        let may_have_summaries = |leaf: &&Arc<Node>| {
            scope.state.counters(leaf.id).summarized_until.is_some()
                || (catalog.has_keep_settings() && Keeping::of(catalog, leaf).keep_raw.is_some())
        };
        let subtree = catalog.subtree(scope.top).into_iter().filter(|node| !node.is_collection());
        let leaves: Vec<_> = subtree
            .filter(may_have_summaries)
            .filter(|leaf| (scope.admits)(leaf))
            .map(|leaf| leaf.id)
            .collect();
        let pause = match leaves.is_empty() {
            true => None,
            false => Some(service.0.summarizing.clone().read_owned().await),
        };
        Self { store: service.store().clone(), leaves, times: time_range.span(), _pause: pause }
    }

    /// The summaries that begin in the range, of one attribute or of all.
    pub async fn blocks(&self, attribute: Option<&str>) -> Result<Vec<SummaryBlock>> {
        if self.leaves.is_empty() {
            return Ok(Vec::new());
        }
        let mut blocks =
            self.store.searcher().await?.summary_blocks(&self.leaves, attribute, &self.times).await?;
        blocks.retain_mut(|block| {
            block.summaries.retain(|summary| self.times.contains(&summary.first.time));
            !block.summaries.is_empty()
        });
        Ok(blocks)
    }

    /// The last summary before the range, and the first after it.
    pub async fn around(&self, leaf: NodeId, attribute: &str) -> Result<[Option<Summary>; 2]> {
        if !self.leaves.contains(&leaf) {
            return Ok([None; 2]);
        }
        Ok(self.store.searcher().await?.summaries_around(leaf, attribute, &self.times).await?)
    }

    /// Reads until the summaries have stayed the same meanwhile.
    pub async fn consistently<T, F: Future<Output = Result<T>>>(
        &self,
        mut budget: Budget,
        read: impl Fn() -> F,
    ) -> Result<T> {
        if self.leaves.is_empty() {
            return read().await;
        }
        let mut before = self.version().await?;
        loop {
            let answer = read().await?;
            let after = self.version().await?;
            if std::mem::replace(&mut before, after) == after {
                return Ok(answer);
            }
            budget.check().await?;
        }
    }

    async fn version(&self) -> Result<i64> {
        Ok(self.store.searcher().await?.summarized_values(&self.leaves, &self.times).await?)
    }
}
