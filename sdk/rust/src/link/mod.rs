//! The connection to the store, and the task that keeps it up.
//!
//! A `Link` is a handle that passes requests to the one `ConnectionTask`. That task logs in again after
//! every failure, with growing pauses, until the client closes or its very first login is refused. A
//! request waits until the store is in reach, and arrives there at most once.

pub mod account;
mod credentials;
mod login;
mod pace;
mod reader;
mod session;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::limits::DEFAULT_STANZA_BYTES;
use ctxstore_schema::xml::Xml;
use jid::{BareJid, FullJid};
use minidom::Element;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::pace::Pace;
pub(crate) use self::tls::Trust;
use crate::routes::Routes;
use crate::{Error, ErrorKind, Result};

/// The bounds on the pause before a connection or a request is tried again.
pub(crate) const FIRST_PAUSE: Duration = Duration::from_millis(100);
pub(crate) const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// Servers lock out an address that keeps failing to log in.
const LONGEST_PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(300);
/// The bounds on the time for a login, which takes some ten round trips and a key derivation.
const MIN_LOGIN_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// A connection that lasted this long was a success, and the next is tried at once.
const STABLE_AFTER: Duration = Duration::from_secs(1);

/// Whether a [`Client`](crate::Client) can reach its store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionState {
    /// The first attempt is under way.
    Connecting,
    /// The store answers.
    Online,
    /// The server or the store is out of reach, for this reason. The client keeps trying.
    Offline(Error),
    /// The client has stopped for good: it was closed, or its very first login was refused.
    Closed(Error),
}

pub(crate) struct Settings {
    pub account: BareJid,
    pub password: String,
    pub store: BareJid,
    pub server: Option<(String, u16)>,
    pub tls: Option<TlsConnector>,
    /// The same on every connection, so the server drops a dead session and uploads can go on.
    pub resource: String,
    pub keepalive: Duration,
    pub timeout: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verb {
    Get,
    /// A question that the store answers in its own time, after later ones.
    GetUnordered,
    Set,
}

struct IqRequest {
    verb: Verb,
    payload: Xml,
    /// `None` if the server sent the request back, so that it never reached the store.
    reply: oneshot::Sender<Option<Result<Element>>>,
}

/// A handle on the connection. It does not keep the client open.
#[derive(Clone)]
pub(crate) struct Link {
    pub settings: Arc<Settings>,
    pub routes: Arc<Routes>,
    pub pace: Arc<Pace>,
    /// Tells `tasks` to finish. The connection stays until they have.
    pub closing: CancellationToken,
    pub tasks: TaskTracker,
    calls: mpsc::Sender<IqRequest>,
    state: watch::Receiver<ConnectionState>,
    address: watch::Receiver<Option<FullJid>>,
}

/// The other end of a [`Link`].
struct ConnectionTask {
    settings: Arc<Settings>,
    routes: Arc<Routes>,
    pace: Arc<Pace>,
    calls: mpsc::Receiver<IqRequest>,
    state: watch::Sender<ConnectionState>,
    address: watch::Sender<Option<FullJid>>,
    stop: CancellationToken,
}

impl Link {
    pub fn start(settings: Settings) -> Self {
        let (call_sender, calls) = mpsc::channel(1);
        let task = ConnectionTask {
            settings: Arc::new(settings),
            routes: Arc::default(),
            pace: Arc::default(),
            calls,
            state: watch::Sender::new(ConnectionState::Connecting),
            address: watch::Sender::new(None),
            stop: CancellationToken::new(),
        };
        let link = Self {
            settings: task.settings.clone(),
            routes: task.routes.clone(),
            pace: task.pace.clone(),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
            calls: call_sender,
            state: task.state.subscribe(),
            address: task.address.subscribe(),
        };
        tokio::spawn(link.clone().stop_after_tasks(task.stop.clone()));
        tokio::spawn(task.run(link.closing.clone()));
        link
    }

    async fn stop_after_tasks(self, stop: CancellationToken) {
        self.closing.cancelled().await;
        self.tasks.close();
        _ = timeout(self.settings.timeout, self.tasks.wait()).await;
        stop.cancel();
    }

    pub fn states(&self) -> watch::Receiver<ConnectionState> {
        self.state.clone()
    }

    /// Our full JID, marked as changed whenever the store is reached anew: messages may have been lost before.
    pub fn addresses(&self) -> watch::Receiver<Option<FullJid>> {
        self.address.clone()
    }

    /// Why the client has stopped.
    pub fn end(&self) -> Error {
        match &*self.state.borrow() {
            ConnectionState::Closed(reason) => reason.clone(),
            _ => Error::closed(),
        }
    }

    /// Sends an IQ once the store is in reach, and returns the result stanza. It arrives at most once.
    pub async fn call(&self, verb: Verb, payload: &Xml) -> Result<Element> {
        check_size(payload)?;
        loop {
            let (reply, outcome) = oneshot::channel();
            self.calls
                .send(IqRequest { verb, payload: payload.clone(), reply })
                .await
                .map_err(|_| self.end())?;
            if let Some(outcome) = outcome.await.map_err(|_| self.end())? {
                return outcome;
            }
        }
    }
}

pub(crate) fn check_size(payload: &Xml) -> Result<()> {
    match payload.len() {
        ..=DEFAULT_STANZA_BYTES => Ok(()),
        size => Err(ErrorKind::Limit
            .because(format!("the request takes {size} bytes as XML; the limit is {DEFAULT_STANZA_BYTES}"))),
    }
}

impl ConnectionTask {
    async fn run(mut self, closing: CancellationToken) {
        let reason = self.stay_connected().await;
        self.state.send_replace(ConnectionState::Closed(reason));
        closing.cancel();
    }

    async fn stay_connected(&mut self) -> Error {
        let mut backoff = Backoff::new(FIRST_PAUSE, LONGEST_PAUSE);
        let mut was_accepted = false;
        let settings = self.settings.clone();
        let stop = self.stop.clone();
        let usual_timeout = (2 * settings.keepalive).clamp(MIN_LOGIN_TIMEOUT, MAX_LOGIN_TIMEOUT);
        let mut login_timeout = usual_timeout;
        while let Some(attempt) =
            stop.run_until_cancelled(timeout(login_timeout, login::log_in(&settings))).await
        {
            let reason = match attempt {
                Ok(Ok(connection)) => {
                    let began = Instant::now();
                    let Err(reason) = session::serve(self, connection).await else { break };
                    was_accepted = true;
                    login_timeout = usual_timeout;
                    if began.elapsed() > STABLE_AFTER {
                        backoff.reset();
                    }
                    reason
                }
                // Later on, the server's own user database is the likelier fault.
                Ok(Err(error)) if error.kind() == ErrorKind::Authentication && !was_accepted => return error,
                Ok(Err(error)) => error,
                Err(_) => {
                    // A slow machine or link must get through in the end.
                    login_timeout = (2 * login_timeout).min(MAX_LOGIN_TIMEOUT);
                    ErrorKind::Unavailable.because("the XMPP server did not answer the login in time")
                }
            };
            let refused = reason.kind() == ErrorKind::Authentication;
            self.report(ConnectionState::Offline(reason));
            let pause = backoff.next_pause().mul_f64(rand::random_range(0.5..1.0));
            stop.run_until_cancelled(sleep(pause)).await;
            backoff.set_longest(if refused { LONGEST_PAUSE_AFTER_REFUSAL } else { LONGEST_PAUSE });
        }
        Error::closed()
    }

    fn report(&self, state: ConnectionState) {
        if *self.state.borrow() != state {
            tracing::info!(store = %self.settings.store, "{state:?}");
            self.state.send_replace(state);
        }
    }
}
