//! One task for each record of a kind, kept in step with the catalog.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::broadcast::error::RecvError;
use tokio_util::task::AbortOnDropHandle;

use crate::model::{Catalog, Commit, SubId};
use crate::service::{Commits, Service};

/// Dropping it ends its tasks.
pub(crate) struct TaskSet<T>(HashMap<SubId, (Arc<T>, AbortOnDropHandle<()>)>);

impl<T> Default for TaskSet<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: PartialEq> TaskSet<T> {
    /// Ends the tasks whose records have changed or gone, and returns those records.
    pub fn prune<'a>(&mut self, current: impl Fn(&SubId) -> Option<&'a Arc<T>>) -> Vec<Arc<T>>
    where
        T: 'a,
    {
        let outdated = self.0.extract_if(|id, (record, _)| current(id) != Some(record));
        outdated.map(|(_, (record, _))| record).collect()
    }

    /// Starts the record's task, unless it has one.
    pub fn spawn<F>(&mut self, id: &SubId, record: &Arc<T>, work: impl FnOnce() -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let start = || (record.clone(), AbortOnDropHandle::new(tokio::spawn(work())));
        self.0.entry(id.clone()).or_insert_with(start);
    }
}

/// Calls `update` now, and again after each commit that may call for other tasks, until the service stops.
/// It is given the latest catalog, and that commit. Missed commits count as a reload.
pub(crate) async fn supervise(
    service: &Service,
    mut commits: Commits,
    mut update: impl FnMut(&Catalog, Option<&Commit>),
) {
    update(&service.state().catalog, None);
    loop {
        let commit = match commits.recv().await {
            Ok(commit) if commit.invalidates_feeds => commit,
            Ok(_) => continue,
            Err(RecvError::Lagged(_)) => Arc::new(Commit::reload()),
            Err(RecvError::Closed) => return,
        };
        update(&service.state().catalog, Some(&commit));
    }
}
