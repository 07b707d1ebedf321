//! The time limit of a search, and how searches share connections and threads.

use std::time::{Duration, Instant};

use crate::store::connection::{READ_TIME_LIMIT, TURN};
use crate::store::sql::{Row, Sql};
use crate::store::{Result, Store, StoreError};

/// The time that one request may spend, over all its statements and evaluations.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    deadline: Instant,
    turn_began: Instant,
}

impl Default for Budget {
    fn default() -> Self {
        Self::of(READ_TIME_LIMIT)
    }
}

impl Budget {
    pub fn of(time: Duration) -> Self {
        let now = Instant::now();
        Self { deadline: now + time, turn_began: now }
    }

    /// Drops the work once the time is spent.
    pub(super) async fn within<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::time::timeout_at(self.deadline.into(), work).await.unwrap_or(Err(StoreError::Timeout))
    }

    /// Call between steps: fails once the time is spent, and lets other tasks run.
    pub async fn check(&mut self) -> Result<()> {
        let now = Instant::now();
        if now >= self.deadline {
            return Err(StoreError::Timeout);
        }
        if now - self.turn_began > TURN {
            tokio::task::yield_now().await;
            self.turn_began = Instant::now();
        }
        Ok(())
    }
}

impl Store {
    /// Runs one statement of a search. Searches queue for a connection at each statement, so a long
    /// one takes turns with the others.
    pub(super) async fn search_rows(
        &self,
        budget: &Budget,
        statement: impl FnOnce(Sql) -> Sql,
    ) -> Result<Vec<Row>> {
        let work = async {
            let mut searcher = self.searcher().await?;
            let sql = statement(searcher.sql(""));
            searcher.fetch(sql).await
        };
        budget.within(work).await
    }
}
