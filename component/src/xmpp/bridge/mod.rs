//! Runs the bridges: each subscribes at another service and hands what it gets to [`processors::mirror`].

mod foreign;
mod inbox;
mod peer;
mod retractions;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::processor::{Bridge, Processor};
use ctxstore_schema::xml::{Xml, ns};
use minidom::Element;
use parking_lot::Mutex;
use tokio::sync::watch;
use xmpp_parsers::ns::DISCO_INFO;

pub use self::inbox::Inboxes;
use super::frontend::{CallError, Frontend};
use crate::delivery::{TaskSet, supervise};
use crate::model::{Catalog, Commit, ProcessorRecord};
use crate::processors::{self, Arrival};
use crate::service::{self, Commits, ErrorKind};
use crate::store::LeaderRole;

/// The wait for a reply. It doubles while none comes, for a link that is slow.
const FIRST_TIMEOUT: Duration = Duration::from_secs(20);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(160);
/// How long a bridge goes without news before it checks that its subscription is still there.
const CHECK_EVERY: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(8);

/// Why a bridge has to start again.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Here(#[from] service::Error),
    #[error("asking the other service failed: {0}")]
    Call(#[from] CallError),
    #[error("the other service's answer is not valid: {0}")]
    Answer(#[from] ctxstore_schema::Invalid),
    #[error("{0}")]
    Other(&'static str),
}

/// Of the instances on one database, one whose link is up runs all bridges.
pub async fn run(frontend: Arc<Frontend>, link_up: watch::Receiver<bool>) {
    frontend
        .service
        .as_leader_while(link_up.clone(), LeaderRole::Bridging, |commits| {
            run_all(&frontend, &link_up, commits)
        })
        .await;
}

async fn run_all(frontend: &Arc<Frontend>, link_up: &watch::Receiver<bool>, commits: Commits) {
    let mut tasks = TaskSet::default();
    let update = |catalog: &Catalog, _: Option<&Commit>| {
        let removed = tasks.prune(|id| catalog.processors.get(id));
        for task in removed.iter().filter_map(|processor| BridgeTask::of(frontend, processor)) {
            tokio::spawn(async move { task.unsubscribe().await });
        }
        for processor in catalog.processors.values() {
            if let Some(task) = BridgeTask::of(frontend, processor) {
                tasks.spawn(&processor.id, processor, || task.keep_running(link_up.clone()));
            }
        }
    };
    supervise(&frontend.service, commits, update).await;
}

/// One bridge at work.
struct BridgeTask {
    frontend: Arc<Frontend>,
    processor: Arc<ProcessorRecord>,
    bridge: Bridge,
    timeout: Mutex<Duration>,
}

impl BridgeTask {
    fn of(frontend: &Arc<Frontend>, processor: &Arc<ProcessorRecord>) -> Option<Self> {
        let Processor::Bridge(bridge) = &processor.definition else { return None };
        Some(Self {
            frontend: frontend.clone(),
            processor: processor.clone(),
            bridge: bridge.clone(),
            timeout: FIRST_TIMEOUT.into(),
        })
    }

    async fn keep_running(self, mut link_up: watch::Receiver<bool>) {
        let mut backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        let mut reported = String::new();
        loop {
            let is_up = *link_up.borrow_and_update();
            let began = tokio::time::Instant::now();
            let failure = tokio::select! {
                Err(failure) = self.attempt(is_up) => failure,
                // Events were lost with the link, so the bridge must catch up.
                Ok(()) = link_up.changed() => continue,
            };
            if !matches!(&failure, Failure::Here(error) if error.kind == ErrorKind::Ended) {
                let reason = failure.to_string();
                if reason != reported {
                    tracing::warn!(
                        "the bridge {:?} to {} is failing: {reason}",
                        self.processor.name,
                        self.bridge.service
                    );
                }
                let _ = processors::set_processor_error(
                    &self.frontend.service,
                    &self.processor,
                    Some(reason.clone()),
                )
                .await;
                reported = reason;
            }
            if began.elapsed() > LONGEST_RETRY {
                backoff.reset();
            }
            let _ = tokio::time::timeout(backoff.next_pause(), link_up.changed()).await;
        }
    }

    async fn attempt(&self, link_is_up: bool) -> Result<Infallible, Failure> {
        if !link_is_up {
            return Err(Failure::Other("the XMPP link is down"));
        }
        processors::check_bridge(&self.frontend.service, &self.processor)?;
        if self.bridge.service.to_bare() == self.frontend.domain {
            return Err(Failure::Other("the service is this store; use a route"));
        }
        let inbox = self.frontend.bridges.open(self.address(), self.bridge.service.clone());
        let info = self.ask("get", |xml| drop(xml.tag_in("query", DISCO_INFO))).await?;
        if info.children().any(|feature| feature.attr("var") == Some(ns::CTXSTORE)) {
            peer::follow(self, inbox).await
        } else {
            foreign::follow(self, inbox).await
        }
    }

    /// The JID that is subscribed. Each bridge has its own, which tells whose an event is.
    fn address(&self) -> String {
        format!("{}/{}{}", self.frontend.domain, inbox::RESOURCE_PREFIX, self.processor.id)
    }

    /// The payload of the other service's result; an element without children if there is none.
    async fn ask(&self, kind: &str, payload: impl FnOnce(&mut Xml)) -> Result<Element, CallError> {
        let timeout = *self.timeout.lock();
        let began = tokio::time::Instant::now();
        let result = self.frontend.call(&self.bridge.service, kind, &Xml::build(payload), timeout).await;
        *self.timeout.lock() =
            (2 * began.elapsed()).max(timeout * 7 / 8).clamp(FIRST_TIMEOUT, LONGEST_TIMEOUT);
        Ok(result?.unwrap_or_else(|| Element::bare("empty", "")))
    }

    async fn ask_pubsub(&self, kind: &str, children: impl FnOnce(&mut Xml)) -> Result<Element, CallError> {
        self.ask(kind, |xml| xml.tag_in("pubsub", ns::PUBSUB).children(children)).await
    }

    /// Subscribes with the elements that `options` adds, and returns the result.
    async fn subscribe(&self, options: impl FnOnce(&mut Xml)) -> Result<Element, Failure> {
        let request = |xml: &mut Xml| {
            xml.tag("subscribe").attr("node", &self.bridge.from).attr("jid", self.address());
            options(xml);
        };
        let result = self.ask_pubsub("set", request).await?;
        match result.get_child("subscription", ns::PUBSUB).and_then(|each| each.attr("subscription")) {
            None | Some("subscribed") => Ok(result),
            Some(_) => Err(Failure::Other("the subscription waits for the approval of the node's owner")),
        }
    }

    async fn unsubscribe(&self) {
        let request = |xml: &mut Xml| {
            drop(xml.tag("unsubscribe").attr("node", &self.bridge.from).attr("jid", self.address()))
        };
        if let Err(error) = self.ask_pubsub("set", request).await {
            tracing::debug!("the removed bridge {:?} could not unsubscribe: {error}", self.processor.name);
        }
    }

    /// Also shows the bridge as running.
    async fn mirror(&self, arrivals: Vec<Arrival>) -> service::Result<()> {
        processors::mirror(&self.frontend.service, &self.processor, &self.frontend.domain, arrivals).await
    }
}
