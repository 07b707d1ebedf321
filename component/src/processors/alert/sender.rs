//! Sending an alert's items to its destinations, outside the writer.
//!
//! Each destination has its own cursor, which moves after the receiver has taken a message. Rights and mutes are
//! looked at anew before each attempt.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::processor::{Destination, Processor, WebhookFormat};
use tokio::time::{Instant, sleep, timeout};

use super::audience::Audience;
use super::change::{Change, ChangeState};
use super::notice::{Notice, Writer};
use super::status::{self, Alarm};
use crate::delivery::{Bell, Delivery, TaskSet, supervise};
use crate::model::{Catalog, Commit, Entry, Node, NodeId, Pos, ProcessorRecord, Sending, State};
use crate::processors::destinations::{self, Failure};
use crate::service::{Access, Commits, Result, Service};
use crate::store::ItemStore;

/// How often it looks for tests, reminders and mutes that have ended.
const TICK: Duration = Duration::from_millis(500);
const RETRIES: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(300));
/// So many changes that wait are sent as one digest.
const DIGEST_FROM: usize = 4;
const MAX_DIGEST: usize = 10_000;
/// JSON holds every change, and receivers limit a request's size.
const MAX_JSON_DIGEST: usize = 1000;
const PAGE: u64 = 500;
/// After this many messages in [`QUICK`], more changes are likely to follow.
const QUICK_SENDS: usize = 3;
const QUICK: Duration = Duration::from_secs(2);
/// How long it then waits for them, and how often while they keep coming.
const GATHER: Duration = Duration::from_secs(1);
const MAX_GATHERS: usize = 5;

/// The way to one destination.
pub(crate) trait Channel: Send + 'static {
    /// Succeeds once the receiver has taken the notice. It must end in bounded time.
    fn send(&mut self, notice: &Notice) -> impl Future<Output = std::result::Result<(), Failure>> + Send;
}

/// The ways to some kinds of destination.
pub(crate) trait Channels {
    type Channel: Channel;

    /// `None` if the destination is of another kind.
    fn open(&self, destination: &Destination) -> Option<Self::Channel>;
}

/// Keeps sending to each destination that `channels` can reach.
pub(crate) async fn send_all(delivery: &Delivery, commits: Commits, channels: impl Channels) {
    let mut tasks = TaskSet::default();
    let update = move |catalog: &Catalog, _: Option<&Commit>| {
        tasks.prune(|id| catalog.processors.get(id));
        for processor in catalog.processors.values() {
            let Processor::Alert(alert) = &processor.definition else { continue };
            tasks.spawn(&processor.id, processor, || {
                let senders = alert.notify.iter().filter_map(|destination| {
                    let sender = Sender::new(delivery, processor, destination, alert.repeat);
                    Some(sender.run(channels.open(destination)?))
                });
                let all = futures::future::join_all(senders);
                async move { drop(all.await) }
            });
        }
    };
    supervise(&delivery.service, commits, update).await;
}

/// A message, and what to save once it is taken. Without a message there is only something to save.
struct Errand {
    notice: Option<Notice>,
    done: Box<dyn Fn(&mut Sending) + Send + Sync>,
}

/// A change that the destination is to hear of.
struct Ready {
    pos: Pos,
    published: Time,
    change: Change,
}

struct Sender {
    delivery: Delivery,
    processor: Arc<ProcessorRecord>,
    digest: Arc<str>,
    audience: Audience,
    repeat: Option<Duration>,
    is_webhook: bool,
    max_digest: usize,
    retries: Backoff,
    next_attempt: Instant,
    /// When the last few messages were sent.
    recent: VecDeque<Instant>,
}

impl Sender {
    fn new(
        delivery: &Delivery,
        processor: &Arc<ProcessorRecord>,
        destination: &Destination,
        repeat: Option<f64>,
    ) -> Self {
        let is_json =
            matches!(destination, Destination::Webhook(endpoint) if endpoint.format == WebhookFormat::Json);
        Self {
            delivery: delivery.clone(),
            processor: processor.clone(),
            digest: destinations::digest(destination),
            audience: Audience::new(processor, destination),
            repeat: repeat.map(Duration::from_secs_f64),
            is_webhook: matches!(destination, Destination::Webhook(_)),
            max_digest: if is_json { MAX_JSON_DIGEST } else { MAX_DIGEST },
            retries: RETRIES,
            next_attempt: Instant::now(),
            recent: VecDeque::new(),
        }
    }

    fn service(&self) -> &Service {
        &self.delivery.service
    }

    fn writer(&self) -> Writer<'_> {
        Writer {
            processor: &self.processor,
            base_url: &self.service().settings().base_url,
            destination: &self.digest,
        }
    }

    fn target<'a>(&self, state: &'a State) -> Option<&'a Arc<Node>> {
        state.catalog.resolve_for_publishing(self.processor.definition.target()).map(|(node, _)| node)
    }

    async fn run(mut self, mut channel: impl Channel) {
        let mut bell = None::<Bell>;
        loop {
            let target = self.target(&self.service().state()).map(|node| node.id);
            if bell.as_ref().map(|bell| bell.node) != target {
                bell = target.map(|node| Bell::new(&self.delivery, node));
            }
            match (self.step(&mut channel).await, &bell) {
                (Ok(true), _) => {}
                (Ok(false), Some(bell)) => drop(timeout(TICK, bell.rung()).await),
                // The database's failures are logged where they happen.
                _ => sleep(TICK).await,
            }
        }
    }

    /// Does the next thing that is due. False if nothing is.
    async fn step(&mut self, channel: &mut impl Channel) -> Result<bool> {
        let state = self.service().state();
        let Some(sending) = destinations::saved(&state, &self.processor, &self.digest).cloned() else {
            return Ok(false);
        };
        if let Some(asked) = sending.test {
            let notice = self.test(&state, asked);
            drop(state);
            let outcome = match notice {
                Ok(notice) => channel.send(&notice).await,
                Err(failure) => Err(failure),
            };
            if outcome.is_ok() {
                self.next_attempt = Instant::now();
            }
            self.save(Some(outcome), move |sending| _ = sending.test.take_if(|test| *test == asked)).await?;
            return Ok(true);
        }
        if sending.is_disabled || Instant::now() < self.next_attempt {
            return Ok(false);
        }
        let errand =
            match self.target(&state).filter(|target| state.counters(target.id).last_pos > sending.sent) {
                Some(_) => self.changes(&sending).await?,
                None => self.reminder(&state, &sending).await?,
            };
        drop(state);
        let Some(Errand { notice, done }) = errand else { return Ok(false) };
        let outcome = match &notice {
            Some(notice) => Some(channel.send(notice).await),
            None => None,
        };
        match &outcome {
            Some(Err(failure)) => {
                let pause =
                    if matches!(failure, Failure::NotTried(_)) { TICK } else { self.retries.next_pause() };
                self.next_attempt = Instant::now() + pause;
                self.save(outcome, |_| {}).await?;
            }
            _ => {
                self.retries.reset();
                self.recent.extend(outcome.is_some().then(Instant::now));
                self.recent.retain(|sent| sent.elapsed() < QUICK);
                // Sending it again would be no cure for a database that cannot be written.
                let done = Arc::new(done);
                while let Err(error) = self
                    .save(outcome.clone(), {
                        let done = done.clone();
                        move |sending| done(sending)
                    })
                    .await
                {
                    if !error.is_ours() {
                        return Err(error);
                    }
                    sleep(TICK).await;
                }
            }
        }
        Ok(true)
    }

    async fn save(
        &self,
        outcome: Option<std::result::Result<(), Failure>>,
        change: impl Fn(&mut Sending) + Send + Sync + 'static,
    ) -> Result<()> {
        destinations::save(self.service(), &self.processor, &self.digest, outcome, change).await
    }

    fn test(&self, state: &State, asked: Time) -> std::result::Result<Notice, Failure> {
        let access = self.service().access(&state.catalog);
        let from = self.processor.definition.source().and_then(|from| state.catalog.named(from.as_str()));
        let mut nodes = from.into_iter().flat_map(|from| state.catalog.subtree(from.id));
        if self.audience.is_owner() || nodes.any(|node| self.audience.may_hear_of(access, node)) {
            return Ok(self.writer().test(asked));
        }
        Err(Failure::NotTried("the recipient may not read what the alert watches".to_owned()))
    }

    fn is_muted(&self, state: &State, sending: &Sending, node: NodeId, at: Time) -> bool {
        sending.is_stopped
            || [status::mutes(state, &self.processor), &sending.mutes]
                .iter()
                .any(|mutes| mutes.until(node, at).is_some())
    }

    /// The next change, or a digest of those that wait.
    async fn changes(&self, sending: &Sending) -> Result<Option<Errand>> {
        let (mut ready, mut end) = self.read(sending).await?;
        let is_busy = self.recent.iter().filter(|sent| sent.elapsed() < QUICK).count() >= QUICK_SENDS;
        let may_grow = sending.batch_end.is_none() && !ready.is_empty() && ready.len() < self.max_digest;
        if may_grow && (is_busy || ready.len() >= DIGEST_FROM) {
            self.gather().await;
            (ready, end) = self.read(sending).await?;
        }
        if sending.batch_end.is_none() && (2..DIGEST_FROM).contains(&ready.len()) {
            ready.truncate(1);
            end = ready[0].pos;
        }
        let done = Box::new(move |sending: &mut Sending| {
            (sending.sent, sending.batch_end) = (sending.sent.max(end), None)
        });
        let (Some(first), Some(last)) = (ready.first(), ready.last()) else {
            return Ok(Some(Errand { notice: None, done }));
        };
        if self.is_webhook && sending.batch_end.is_none() {
            self.save(None, move |sending| sending.batch_end = Some(end)).await?;
        }
        let (occasion, at) = (format!("items {} {}", first.pos, last.pos), last.published);
        let changes = Vec::from_iter(ready.into_iter().map(|ready| ready.change));
        Ok(Some(Errand { notice: Some(self.writer().changes(occasion, at, &changes)), done }))
    }

    /// Waits until the target has stopped growing, so that nodes that fire together are told together.
    async fn gather(&self) {
        let last_item = || {
            let state = self.service().state();
            self.target(&state).map(|target| state.counters(target.id).last_pos)
        };
        for _ in 0..MAX_GATHERS {
            let before = last_item();
            sleep(GATHER).await;
            if last_item() == before {
                break;
            }
        }
    }

    /// The changes after the cursor that the destination is to hear of, and how far it has looked.
    async fn read(&self, sending: &Sending) -> Result<(Vec<Ready>, Pos)> {
        let service = self.service();
        let state = service.state();
        let access = service.access(&state.catalog);
        let mut ready = Vec::new();
        let Some(target) = self.target(&state) else { return Ok((ready, sending.sent)) };
        let end = sending.batch_end.unwrap_or(state.counters(target.id).last_pos);
        let mut scanned = sending.sent;
        loop {
            let page = service
                .store()
                .reader()
                .await?
                .items_by_position(&state.catalog, &[target.id], (scanned, end), PAGE)
                .await?;
            for entry in &page {
                scanned = entry.pos;
                if state.serves(entry, Time::now())
                    && let Some(change) = Change::read(service, &self.processor, entry).await?
                    && self.is_wanted(access, &state, sending, entry, &change)
                {
                    ready.push(Ready { pos: entry.pos, published: entry.item.published, change });
                }
                if ready.len() == self.max_digest {
                    return Ok((ready, scanned));
                }
            }
            if (page.len() as u64) < PAGE {
                return Ok((ready, end));
            }
        }
    }

    fn is_wanted(
        &self,
        access: Access<'_>,
        state: &State,
        sending: &Sending,
        entry: &Entry,
        change: &Change,
    ) -> bool {
        let named = state.catalog.resolve_for_publishing(&change.node).map(|(node, _)| node);
        let node = named.filter(|node| node.created <= entry.item.published);
        if self.is_muted(state, sending, node.map_or(NodeId::ROOT, |node| node.id), entry.item.published) {
            return false;
        }
        match node {
            Some(node) if self.audience.may_hear_of(access, node) => {
                self.audience.note_told(access, node);
                true
            }
            // The owner learns that the alert has lost the node, which tells nothing about it.
            Some(_) => {
                self.audience.is_owner()
                    && change.state == ChangeState::Resolved
                    && entry.item.caused_by.is_empty()
            }
            None => {
                self.target(state).is_some_and(|target| self.audience.may_hear_of_deleted(access, target))
            }
        }
    }

    /// Tells what still fires, if a mute has ended or nobody has acknowledged for `repeat`.
    async fn reminder(&self, state: &State, sending: &Sending) -> Result<Option<Errand>> {
        let now = Time::now();
        let mutes = [status::mutes(state, &self.processor), &sending.mutes];
        let resumed = sending.resumed.unwrap_or(Time::MIN);
        let has_mute_ended = mutes.iter().any(|mutes| mutes.any_ended(resumed, now));
        if !has_mute_ended && self.repeat.is_none() {
            return Ok(None);
        }
        let access = self.service().access(&state.catalog);
        let is_heard = |alarm: &Alarm<'_>| {
            !self.is_muted(state, sending, alarm.node.id, now)
                && self.audience.may_hear_of(access, alarm.node)
        };
        let is_open = |alarm: &Alarm<'_>| alarm.fired.acknowledged_by.is_none();
        let is_due = |alarm: &Alarm<'_>| {
            let told = alarm.fired.since.max(sending.reminded.unwrap_or(Time::MIN));
            self.repeat.is_some_and(|repeat| now >= told.plus(repeat)) && is_open(alarm) && is_heard(alarm)
        };
        let was_muted = |alarm: &Alarm<'_>| {
            mutes
                .iter()
                .filter_map(|mutes| mutes.ended(alarm.node.id, now))
                .any(|end| end > resumed && alarm.fired.since < end)
        };
        let all = || status::alarms(state, &self.processor);
        let repeats = all().any(|alarm| is_due(&alarm));
        if !repeats && !has_mute_ended {
            return Ok(None);
        }
        let alarms =
            all().filter(|alarm| (was_muted(alarm) || (repeats && is_open(alarm))) && is_heard(alarm));
        let alarms = Vec::from_iter(alarms.take(self.max_digest));
        alarms.iter().for_each(|alarm| self.audience.note_told(access, alarm.node));
        let kept = status::changes_of(self.service(), state, &self.processor, &alarms).await?;
        let changes =
            Vec::from_iter(alarms.iter().zip(kept).map(|(alarm, kept)| alarm.change(&self.processor, kept)));
        let notice = (!changes.is_empty())
            .then(|| self.writer().reminder(format_args!("reminder {resumed}"), now, &changes));
        let done = Box::new(move |sending: &mut Sending| {
            sending.resumed = Some(now);
            sending.reminded = repeats.then_some(now).or(sending.reminded);
        });
        Ok(Some(Errand { notice, done }))
    }
}
