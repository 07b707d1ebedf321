//! Deleting the items of a range of time, in a leaf or a subtree.

use std::sync::Arc;

use ctxstore_schema::{NodeName, RangeDeleted, RangeDeletion, Time};
use tokio::sync::oneshot;

use super::removal::{Reason, Removal};
use super::summarize::SummaryRemoval;
use crate::model::{Node, NodeId, State};
use crate::service::search::check_span;
use crate::service::{Action, Actor, Audited, ErrorKind, Result, Service, erasure, words};
use crate::store::{Budget, ItemSearch, SearchScope, TimeRange};

impl Service {
    /// It takes many commits. Once it has begun, dropping the future does not stop it.
    pub async fn delete_range(
        &self,
        actor: &Actor,
        name: &NodeName,
        range: RangeDeletion,
    ) -> Result<RangeDeleted> {
        if range.since.is_none() && range.until.is_none() && range.filter.is_none() {
            return Err(ErrorKind::Invalid.because("say which items to delete, with since, until or where"));
        }
        check_span(range.since, range.until)?;
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        let (top, _) = access.open(actor, name, Action::EditOthers)?;
        let mut leaves = state.catalog.subtree(top.id);
        leaves.retain(|node| !node.is_collection());
        for leaf in &leaves {
            // Counting the matches of a filter tells what they hold.
            if !access.allows(actor, leaf, Action::EditOthers) || !access.allows(actor, leaf, Action::Read) {
                let message = format!(
                    "{} may not read and delete the items of every node in {name}",
                    actor.account.as_str()
                );
                return Err(ErrorKind::Forbidden.because(message));
            }
        }
        let expected = self.foresee(&state, top.id, &leaves, &range).await?;
        if range.dry_run {
            access.note_read(actor, top.id);
            return Ok(expected);
        }

        let (reply, outcome) = oneshot::channel();
        let (service, actor, top) = (self.clone(), Arc::new(actor.clone()), top.id);
        let leaves: Vec<_> = leaves.iter().map(|leaf| leaf.id).collect();
        self.spawn(
            async move { drop(reply.send(service.carry_out(actor, top, leaves, range, expected).await)) },
        );
        outcome.await.unwrap_or_else(|_| {
            Err(ErrorKind::Unavailable.because("the store is stopping; some items may be left"))
        })
    }

    /// Counts what is to go, and says what will stay.
    async fn foresee(
        &self,
        state: &State,
        top: NodeId,
        leaves: &[&Arc<Node>],
        range: &RangeDeletion,
    ) -> Result<RangeDeleted> {
        let scope = SearchScope { state, now: Time::now(), top, admits: &|_| true };
        let time_range = TimeRange::new(range.since, range.until);
        let mut expected = RangeDeleted::default();
        expected.deleted =
            self.store().count_matches(scope, time_range, range.filter.as_ref(), Budget::default()).await?;
        if let Some(filter) = range.filter.as_ref().filter(|_| expected.deleted == 0) {
            expected.warnings = self.near_misses(scope, filter).await;
        }
        let mut staying = Vec::new();
        let mut wider = time_range.span();
        for leaf in leaves.iter().filter(|leaf| state.counters(leaf.id).summarized_until.is_some()) {
            let removal =
                SummaryRemoval::of(&mut *self.store().searcher().await?, leaf.id, &time_range.span()).await?;
            if !removal.cut.is_empty() || (range.filter.is_some() && removal.readings > 0) {
                staying.push(&leaf.name);
            }
            wider = removal
                .cut
                .iter()
                .fold(wider, |wider, cut| wider.start.min(cut.start)..wider.end.max(cut.end));
            expected.summarized += if range.filter.is_none() { removal.readings } else { 0 };
        }
        if !staying.is_empty() {
            let names = words::list(staying);
            let bound = |name, given: Option<Time>, micros| {
                given.map(|_| format!("{name}={}", Time::from_micros(micros)))
            };
            let bounds = [bound("since", range.since, wider.start), bound("until", range.until, wider.end)];
            expected.warnings.push(match range.filter {
                Some(_) => format!("The summaries of {names} stay, because a filter cannot be applied to them. Delete the range without it."),
                None => format!(
                    "The range cuts through summaries of {names}, which stay. To delete them too, give {}.",
                    bounds.into_iter().flatten().collect::<Vec<_>>().join(" and ")
                ),
            });
        }
        Ok(expected)
    }

    async fn carry_out(
        &self,
        actor: Arc<Actor>,
        top: NodeId,
        leaves: Vec<NodeId>,
        range: RangeDeletion,
        expected: RangeDeleted,
    ) -> Result<RangeDeleted> {
        let (who, asked, items) = (actor.clone(), range.clone(), expected.deleted + expected.summarized);
        // It is recorded first, so that no deletion is ever without its entry.
        let audit = self.edit(&actor.account, move |tx| {
            let audited = Audited::new("delete_range").with("since", asked.since).with("until", asked.until);
            let audited = audited.with("filtered", asked.filter.is_some()).with("items", items);
            tx.audit(&who, Some(&*tx.node(top)?), audited.with("erase", asked.erase));
            Ok(())
        });
        audit.await?;

        let mut done = RangeDeleted::default();
        done.warnings = expected.warnings;
        let time_range = TimeRange::new(range.since, range.until);
        for leaf in leaves {
            let removal = || Removal {
                service: self,
                leaf,
                time_range,
                filter: range.filter.as_ref(),
                reason: Reason::Asked(actor.clone()),
            };
            // The items go first: some may give way to summaries meanwhile.
            done.deleted += removal().remove_items().await?;
            if range.filter.is_none() {
                done.summarized += removal().remove_summaries().await?;
            }
        }
        if range.erase {
            let who = actor.clone();
            let erasing =
                self.edit(&actor.account, move |tx| Ok(erasure::begin(tx, &who, &*tx.node(top)?, true, &[])));
            let erasure = self.finish_erasing(&actor, erasing.await?).await?;
            done.copies = erasure.copies;
            done.warnings.extend(erasure.warnings);
        }
        Ok(done)
    }
}
