//! A stream of updates for one consumer, with its options and rights applied.
//!
//! A [`LogReader`] supplies the updates, a [`Pacer`] may thin them, and for a durable subscription an
//! [`AckWindow`] bounds how many are unacknowledged. The right to read is checked last, against the latest catalog,
//! so nothing that was queued outlives it. The cursors of a feed only rise.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Facet, NodeName, Start, SubscriptionOptions, Time};
use tokio::time::{Instant, sleep_until};

use super::ack_window::AckWindow;
use super::demand::StreamDemand;
use super::log_reader::LogReader;
use super::pacing::Pacer;
use super::{Delivery, Update};
use crate::model::{Catalog, Cursor, Node, NodeId, State, Subscriber};
use crate::service::{
    Action, Actor, ErrorKind, Result, Service, Subscribe, SubscriptionScope, check_cursor, starting_cursor,
};

/// The most nodes in one bundle.
const MAX_BUNDLE: usize = 1000;
/// A stream counts as one read of a leaf in this time, however many items it gives.
const NOTE_READS_EVERY: Duration = Duration::from_secs(10);

pub(crate) struct Feed {
    reader: LogReader,
    pacer: Option<Pacer>,
    pub(super) window: Option<AckWindow>,
    next_bundle: Option<Instant>,
    bundle: Option<Update>,
    /// When the lease or the token runs out.
    ends: Option<Time>,
    cursor: Cursor,
    /// The catalog under which the actor was last found to have access, and a leaf readable under it.
    cleared: Option<(Arc<Catalog>, NodeId)>,
    /// The leaves whose reading the audit trail has heard of lately, and since when.
    noted: Option<(Instant, HashSet<NodeId>)>,
    /// Makes a stream that is no stored subscription count as demand.
    demand: Option<StreamDemand>,
}

impl Delivery {
    /// Opens a stream on a node (`None` is the root), after `resume` or else from `options.start`.
    ///
    /// With a durable name it creates or takes over that subscription, and `resume` acknowledges.
    pub async fn follow(
        &self,
        actor: &Actor,
        name: Option<&NodeName>,
        options: &SubscriptionOptions,
        resume: Option<Cursor>,
    ) -> Result<Feed> {
        let state = self.service.view().await?;
        let access = self.service.access(&state.catalog);
        // A consumer that comes back knows the node by the name that it had.
        let renamed = name.and_then(|name| match &options.durable {
            Some(durable) => access.name_for_durable(actor, name, durable),
            None => resume.and_then(|_| access.visible_current_name(actor, name)),
        });
        let name = renamed.as_ref().or(name);
        let (top, facet) = match name {
            Some(name) => access.find(actor, name).map(|(node, facet)| (node.id, facet))?,
            None => (NodeId::ROOT, Facet::Whole),
        };
        let scope = SubscriptionScope::new(top, facet, options);
        check_access(&self.service, &state, actor, &scope)?;
        resume.map_or(Ok(()), |cursor| check_cursor(&state, cursor))?;
        if let Some(durable) = &options.durable {
            let request =
                Subscribe { node: name.cloned(), jid: actor.jid().clone().into(), options: options.clone() };
            let subscription = self.service.subscribe_through(actor, request, Some(rand::random())).await?;
            if let Some(cursor) = resume {
                self.service.acknowledge(actor, durable.clone(), cursor).await?;
            }
            let state = self.service.state();
            let subscriber =
                state.catalog.subscriber(&subscription.id).filter(|subscriber| !subscriber.pending);
            let waiting = || {
                ErrorKind::PendingSubscription.because("the subscription is waiting for an owner's approval")
            };
            return Feed::for_subscriber(self, actor.clone(), subscriber.ok_or_else(waiting)?, None);
        }
        // Unlike a subscription, a stream has a start without being durable.
        let mut rest = options.clone();
        let start = std::mem::take(&mut rest.start);
        rest.check().map_err(|error| ErrorKind::InvalidOptions.because(error.to_string()))?;
        let from = match (resume, start) {
            (Some(cursor), _) => cursor,
            (None, Start::Now) => state.head.cursor(),
            (None, start) => {
                starting_cursor(
                    &mut *self.service.store().searcher().await?,
                    (access, &state),
                    (actor, &scope),
                    start,
                )
                .await?
            }
        };
        let demand = (!options.passive).then(|| StreamDemand::new(&self.service, actor, &scope));
        Ok(Feed { demand, ..Feed::for_scope(self, actor.clone(), scope, from) })
    }
}

/// A stream on a collection stays open while the actor may read it or anything below it.
fn check_access(service: &Service, state: &State, actor: &Actor, scope: &SubscriptionScope) -> Result<()> {
    let access = service.access(&state.catalog);
    match state.catalog.node(scope.top) {
        Some(top) if access.allows(actor, top, Action::Read) => Ok(()),
        Some(top) => access.readable_leaves(actor, Some(top)).map(drop),
        None if scope.top == NodeId::ROOT => access.check_token(actor),
        None => Err(ErrorKind::NodeNotFound.because("the node has been deleted")),
    }
}

impl Feed {
    fn new(reader: LogReader, cursor: Cursor) -> Self {
        let options = &reader.scope.options;
        let token_end = reader.actor.token.as_ref().and_then(|token| token.info.expires);
        Self {
            pacer: Pacer::new(options),
            window: None,
            next_bundle: options.bundle_every.map(|_| Instant::now()),
            bundle: None,
            ends: options.expire.into_iter().chain(token_end).min(),
            cursor,
            cleared: None,
            noted: None,
            demand: None,
            reader,
        }
    }

    /// The feed of a stored subscription: from its bookmark if it is durable, else from `from` or from now.
    pub(super) fn for_subscriber(
        delivery: &Delivery,
        actor: Actor,
        subscriber: &Arc<Subscriber>,
        from: Option<Cursor>,
    ) -> Result<Self> {
        let service = &delivery.service;
        let state = service.state();
        let bookmark = state.bookmark(&subscriber.id);
        let from = bookmark.map(|bookmark| bookmark.resume).or(from).unwrap_or(state.head.cursor());
        let scope = SubscriptionScope::new(subscriber.node, subscriber.facet, &subscriber.options);
        check_access(service, &state, &actor, &scope)?;
        let mut feed =
            Self::new(LogReader::new(delivery, actor, scope, from, Some(subscriber.id.clone())), from);
        if let Some(bookmark) = bookmark {
            feed.window = Some(AckWindow::new(subscriber.clone(), bookmark));
            feed.cursor = bookmark.acknowledged;
        }
        Ok(feed)
    }

    /// A feed whose caller has checked the right to open it, and keeps the cursor.
    pub fn for_scope(delivery: &Delivery, actor: Actor, scope: SubscriptionScope, from: Cursor) -> Self {
        Self::new(LogReader::new(delivery, actor, scope, from, None), from)
    }

    /// Where to resume for a consumer that has handled every update given so far.
    pub fn cursor(&self) -> Cursor {
        self.scanned().filter(|_| self.window.is_none()).unwrap_or(self.cursor)
    }

    /// Whether it has caught up with the database.
    pub fn is_live(&self) -> bool {
        !self.reader.is_behind()
    }

    /// Waits for the next update. An error ends the feed. Cancel safe.
    pub async fn next(&mut self) -> Result<Update> {
        loop {
            if let Some(update) = self.try_next()? {
                return Ok(update);
            }
            self.wait().await?;
        }
    }

    /// The next update, if it needs no waiting.
    pub fn try_next(&mut self) -> Result<Option<Update>> {
        let state = self.reader.service.state();
        let verdict = self.check(&state);
        // Those who followed a node hear of its deletion, and of what came before, before the feed ends.
        if verdict.as_ref().is_err_and(|error| error.kind != ErrorKind::NodeNotFound) {
            verdict.clone()?;
        }
        while !self.window.as_ref().is_some_and(AckWindow::is_full)
            && let Some(mut update) = self.pop()
        {
            if !self.may_read(&state, &update) {
                continue;
            }
            self.hand_out(&state, &mut update);
            if let Some(cursor) = update.cursor() {
                self.cursor = cursor;
                self.window.iter_mut().for_each(|window| window.sent(cursor, &update));
            }
            return Ok(Some(update));
        }
        verdict.map(|()| None)
    }

    /// Waits until [`Feed::try_next`] is worth calling again. Cancel safe.
    pub async fn wait(&mut self) -> Result<()> {
        if self.next_bundle.is_some_and(|due| due <= Instant::now()) {
            return self.gather_bundle().await;
        }
        let scanned = self.scanned();
        let skip = self
            .window
            .as_mut()
            .zip(scanned)
            .and_then(|(window, to)| window.skip_to(&self.reader.service, to));
        let end = self.ends.map(|end| Instant::now() + end.since(Time::now()).min(Duration::from_secs(3600)));
        let blocked = self.window.as_ref().is_some_and(AckWindow::is_full);
        let release = self.pacer.as_ref().and_then(Pacer::due).filter(|_| !blocked);
        let alarm = [skip, end, release, self.next_bundle].into_iter().flatten().min();
        let alarm = async {
            match alarm {
                Some(alarm) => sleep_until(alarm).await,
                None => std::future::pending().await,
            }
        };
        if !blocked && self.reader.is_behind() {
            return self.reader.read_page().await;
        }
        tokio::select! {
            () = self.reader.handle.mailbox.notify.notified() => Ok(()),
            () = alarm => Ok(()),
        }
    }

    fn scanned(&self) -> Option<Cursor> {
        self.reader.settled_cursor().filter(|_| self.pacer.as_ref().is_none_or(Pacer::is_empty))
    }

    fn pop(&mut self) -> Option<Update> {
        if self.next_bundle.is_some() {
            let mut changes =
                std::iter::from_fn(|| self.reader.pop()).filter(|update| update.cursor().is_none());
            return changes.next().or_else(|| self.bundle.take());
        }
        let Some(pacer) = &mut self.pacer else { return self.reader.pop() };
        loop {
            if let Some(update) = pacer.pop() {
                return Some(update);
            }
            pacer.push(self.reader.pop()?);
        }
    }

    fn check(&mut self, state: &State) -> Result<()> {
        let LogReader { service, actor, scope, .. } = &self.reader;
        if self.ends.is_some_and(|end| end <= Time::now()) {
            service.access(&state.catalog).check_token(actor)?;
            return Err(ErrorKind::Ended.because("the stream has lasted as long as was asked"));
        }
        if self.cleared.as_ref().is_none_or(|(catalog, _)| !Arc::ptr_eq(catalog, &state.catalog)) {
            self.cleared = None;
            self.noted = None;
            service.access(&state.catalog).check_token(actor)?;
            check_access(service, state, actor, scope)?;
            self.cleared = Some((state.catalog.clone(), NodeId::ROOT));
            self.demand.iter_mut().for_each(|demand| demand.record(&state.catalog));
        }
        self.window.as_mut().map_or(Ok(()), |window| window.observe(state))
    }

    /// Rights are checked at the last moment, so losing them takes effect at once.
    fn may_read(&mut self, state: &State, update: &Update) -> bool {
        let LogReader { service, actor, .. } = &self.reader;
        let readable = |catalog: &Catalog, id| {
            catalog.node(id).map(|node| service.access(catalog).allows(actor, node, Action::Read))
        };
        match update {
            Update::Item { entry, .. }
                if self.cleared.as_ref().is_some_and(|(_, leaf)| *leaf == entry.node) =>
            {
                true
            }
            Update::Item { entry, .. } => {
                let allowed = readable(&state.catalog, entry.node) == Some(true);
                self.cleared.iter_mut().filter(|_| allowed).for_each(|(_, leaf)| *leaf = entry.node);
                allowed
            }
            Update::Gap { nodes, .. } => nodes.iter().any(|name| {
                state
                    .catalog
                    .named(name.as_str())
                    .is_some_and(|node| readable(&state.catalog, node.id) == Some(true))
            }),
            Update::Bundle(_) => true,
            Update::Change(event) => event.node.as_ref().is_some_and(|node| {
                readable(&event.catalog, node.id) == Some(true)
                    && readable(&state.catalog, node.id) != Some(false)
            }),
        }
    }

    /// Notes the read, and leaves out the names that are hidden from the actor.
    fn hand_out(&mut self, state: &State, update: &mut Update) {
        let LogReader { service, actor, .. } = &self.reader;
        let access = service.access(&state.catalog);
        let is_readable = |node: &Arc<Node>| access.allows(actor, node, Action::Read);
        match update {
            Update::Item { entry, .. } => {
                if state.catalog.has_private_collections() {
                    self.noted.take_if(|(since, _)| since.elapsed() >= NOTE_READS_EVERY);
                    let (_, leaves) = self.noted.get_or_insert_with(|| (Instant::now(), HashSet::new()));
                    if leaves.insert(entry.node) {
                        access.note_read(actor, entry.node);
                    }
                }
                if let Some(shown) = access.with_shown_causes(actor, entry) {
                    *entry = shown;
                }
            }
            Update::Bundle(entries) => {
                entries.retain(|entry| state.catalog.node(entry.node).is_some_and(is_readable));
                access.hand_out(actor, entries);
            }
            Update::Gap { nodes, .. } => {
                nodes.retain(|name| state.catalog.named(name.as_str()).is_some_and(is_readable))
            }
            Update::Change(_) => {}
        }
    }

    async fn gather_bundle(&mut self) -> Result<()> {
        let LogReader { service, actor, scope, .. } = &self.reader;
        let state = service.state();
        let leaves = scope.leaves(service.access(&state.catalog), actor);
        if leaves.len() > MAX_BUNDLE {
            let message = format!(
                "a bundle covers at most {MAX_BUNDLE} nodes; choose a smaller collection, or name the nodes"
            );
            return Err(ErrorKind::InvalidOptions.because(message));
        }
        let mut entries = Vec::new();
        for node in leaves.into_iter().filter_map(|leaf| state.catalog.node(leaf)) {
            entries
                .extend(service.last_item(&state, node, None).await?.filter(|entry| scope.wants_item(entry)));
        }
        let period = Duration::from_secs_f64(scope.options.bundle_every.unwrap_or_default());
        self.next_bundle = self.next_bundle.map(|due| (due + period).max(Instant::now() + period / 2));
        self.bundle = Some(Update::Bundle(entries));
        Ok(())
    }
}
