//! The MQTT frontend: a client of a broker, speaking MQTT 3.1.1.
//!
//! Each instance keeps one connection that tells whether the broker is there. One instance runs the processors, each
//! with a connection of its own, so that the broker keeps a session for each and they hold each other up in nothing.

mod connection;
mod receive;
mod send;

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::processor::{Mqtt, Processor};
use tokio::sync::watch;

use self::connection::{Connection, Session};
use crate::delivery::{Delivery, TaskSet, supervise};
use crate::model::{Catalog, Commit, ProcessorRecord};
use crate::processors;
use crate::service::{Commits, Result, Service, random_name};
use crate::store::LeaderRole;

const FIRST_RETRY: Duration = Duration::from_millis(200);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Settings {
    pub host: String,
    pub port: u16,
    pub tls: Option<Arc<rustls::ClientConfig>>,
    pub user: Option<String>,
    pub password: Option<String>,
}

impl std::fmt::Display for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}:{}", if self.tls.is_some() { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

/// Connects once and leaves again, to see whether the settings work. It disturbs no running store.
pub(crate) async fn probe(settings: &Settings) -> Result<()> {
    Connection::open(settings, &random_name(12), Session::Clean).await?.close().await;
    Ok(())
}

/// Stays attached and runs the processors, until the service stops. The result tells whether the broker is there.
pub(crate) fn start(settings: Settings, delivery: &Delivery) -> watch::Receiver<bool> {
    let (up, link_up) = watch::channel(false);
    let service = &delivery.service;
    service.spawn(stay_attached(settings.clone(), up));
    let (delivery, fit) = (delivery.clone(), link_up.clone());
    service.spawn(async move {
        let work = |commits| run_all(&settings, &delivery, commits);
        delivery.service.as_leader_while(fit, LeaderRole::Mqtt, work).await;
    });
    link_up
}

/// Shows the processors as failing. Call it in a store without a broker, where nothing runs them.
pub(crate) fn mark_failing(service: &Service) {
    for processor in
        service.state().catalog.processors.values().filter(|processor| definition(processor).is_some())
    {
        drop(processors::set_processor_error(
            service,
            processor,
            Some("the store was started without --mqtt".to_owned()),
        ));
    }
}

async fn stay_attached(settings: Settings, up: watch::Sender<bool>) {
    let set = |is_up: bool| {
        metrics::gauge!("ctxstore_mqtt_link_up").set(u8::from(is_up));
        up.send_replace(is_up);
    };
    let mut backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
    let mut reported = String::new();
    loop {
        set(false);
        let error = match Connection::open(&settings, &random_name(12), Session::Clean).await {
            Ok(mut connection) => {
                tracing::info!("attached to the MQTT broker {settings}");
                set(true);
                backoff.reset();
                reported.clear();
                let error = connection.lost().await;
                set(false);
                error
            }
            Err(error) => error,
        };
        if error.message != reported {
            tracing::warn!("no MQTT link, trying again: {error}");
            reported = error.message;
        }
        tokio::time::sleep(backoff.next_pause()).await;
    }
}

fn definition(processor: &ProcessorRecord) -> Option<&Mqtt> {
    if let Processor::Mqtt(mqtt) = &processor.definition { Some(mqtt) } else { None }
}

async fn run_all(settings: &Settings, delivery: &Delivery, commits: Commits) {
    let mut tasks = TaskSet::default();
    let update = |catalog: &Catalog, _: Option<&Commit>| {
        let ended: Vec<Arc<ProcessorRecord>> = tasks.prune(|id| catalog.processors.get(id));
        for removed in ended.into_iter().filter(|processor| !catalog.processors.contains_key(&processor.id)) {
            delivery.service.spawn(end_session(settings.clone(), removed));
        }
        for processor in catalog.processors.values() {
            if let Some(mqtt) = definition(processor) {
                tasks.spawn(&processor.id, processor, || {
                    run(settings.clone(), delivery.clone(), processor.clone(), mqtt.clone())
                });
            }
        }
    };
    supervise(&delivery.service, commits, update).await;
}

async fn run(settings: Settings, delivery: Delivery, processor: Arc<ProcessorRecord>, mqtt: Mqtt) {
    let attempt = || async {
        match mqtt.to {
            Some(_) => receive::run(&settings, &delivery.service, &processor, &mqtt).await,
            None => send::run(&settings, &delivery, &processor, &mqtt).await,
        }
    };
    processors::keep_running(&delivery.service, &processor, attempt).await;
}

/// A broker would queue messages for a removed processor for ever.
async fn end_session(settings: Settings, processor: Arc<ProcessorRecord>) {
    match Connection::open(&settings, &processor.id, Session::Clean).await {
        Ok(connection) => connection.close().await,
        Err(error) => tracing::warn!(
            "the broker keeps the session of the removed processor {:?}: {error}",
            processor.name
        ),
    }
}
