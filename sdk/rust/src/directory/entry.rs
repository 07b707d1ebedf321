//! An entry in the directory, and the task that renews its lease.
//!
//! The lease is renewed after a third of its time and after every reconnection, whether or not anybody
//! reads the entry's calls.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use ctxstore_schema::directory::{Call, Demand, Lease, Registration};
use ctxstore_schema::xml::{Xml, ns, read_json};
use futures::Stream;
use jid::FullJid;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::DropGuard;

use crate::link::Link;
use crate::processors::named;
use crate::request::json_result;
use crate::routes::{BACKLOG, Inbox, Interest};
use crate::{Client, Result};

/// An entry in the directory, renewed until it is dropped, and the stream of the store's [`Call`]s to it.
///
/// An error, such as the loss of a node, is the stream's last entry.
pub struct Entry {
    client: Client,
    calls: mpsc::Receiver<Result<Call>>,
    _stop_on_drop: DropGuard,
}

/// Being in the directory.
impl Client {
    /// Enters the directory as a producer or consumer, under a name that is unique in the account.
    /// For a producer that only reads sensors on demand, [`Client::serve`] is simpler.
    pub async fn register(&self, name: &str, entry: &Registration) -> Result<Entry> {
        entry.check()?;
        let link = self.link().clone();
        let stop = self.link().closing.child_token();
        let mut inbox = link.routes.add(Interest::Entry(name.to_owned()), &stop).await?;
        let (sender, calls) = mpsc::channel(BACKLOG);
        let mut renewer = LeaseRenewer {
            addresses: link.addresses(),
            request: Xml::build(|xml| named(xml, "register", name).children(|xml| xml.json(entry))),
            period: Duration::from_secs_f64(entry.lease / 3.0),
            on_demand: entry.on_demand,
            demand: None,
            calls: sender,
            link,
        };
        self.link().with_timeout(renewer.renew()).await?;
        let _stop_on_drop = stop.clone().drop_guard();
        let leave = Xml::build(|xml| drop(named(xml, "unregister", name)));
        self.link().tasks.spawn(async move {
            if let Some(Err(error)) = stop.run_until_cancelled(renewer.run(&mut inbox)).await {
                tracing::warn!("an entry in the directory has ended: {error}");
                stop.run_until_cancelled(renewer.calls.send(Err(error))).await;
            }
            stop.cancel();
            renewer.link.clean_up(renewer.link.set_with_retries(&leave)).await;
        });
        Ok(Entry { client: self.clone(), calls, _stop_on_drop })
    }
}

impl Stream for Entry {
    type Item = Result<Call>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.calls.poll_recv(context)
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").field("client", &self.client).finish_non_exhaustive()
    }
}

struct LeaseRenewer {
    link: Link,
    addresses: watch::Receiver<Option<FullJid>>,
    request: Xml,
    period: Duration,
    on_demand: bool,
    /// What was passed on last.
    demand: Option<Vec<Demand>>,
    calls: mpsc::Sender<Result<Call>>,
}

impl LeaseRenewer {
    /// Returns only if the entry cannot be renewed.
    async fn run(&mut self, inbox: &mut Inbox) -> Result<()> {
        loop {
            let due = Instant::now() + self.period;
            loop {
                let message = tokio::select! {
                    biased;
                    Ok(()) = self.addresses.changed() => break,
                    () = sleep_until(due) => break,
                    Some(message) = inbox.messages.recv() => message,
                };
                match message.get_child("call", ns::CTXSTORE).map(read_json) {
                    Some(Ok(call)) => self.forward(call),
                    _ => tracing::debug!("skipping a call that this version does not know"),
                }
            }
            self.renew().await?;
        }
    }

    /// The reply states the demand, which makes up for any call that was lost.
    async fn renew(&mut self) -> Result<()> {
        self.addresses.mark_unchanged();
        let lease: Lease = json_result(&self.link.set_with_retries(&self.request).await?)?;
        if self.on_demand {
            self.forward(Call::Demand { demand: lease.demand });
        }
        Ok(())
    }

    /// An entry whose calls nobody reads must still be renewed, so this never waits.
    fn forward(&mut self, call: Call) {
        let demand = match &call {
            Call::Demand { demand } if self.demand.as_ref() == Some(demand) => return,
            Call::Demand { demand } => Some(demand.clone()),
            _ => None,
        };
        match self.calls.try_send(Ok(call)) {
            Ok(()) => self.demand = demand.or(self.demand.take()),
            Err(_) => tracing::warn!("a call was dropped: {BACKLOG} others have not been read"),
        }
    }
}
