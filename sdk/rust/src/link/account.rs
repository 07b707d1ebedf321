//! An ordinary XMPP account, for the store's own sign-in and migration. It carries no promise.

use std::time::Duration;

use ctxstore_schema::xml::Xml;
use jid::{BareJid, Jid};
use minidom::Element;
use tokio::net::lookup_host;
use tokio::time::timeout;
use tokio_xmpp::parsers::ns;

use super::login::{self, Connection, Greeting, Secured, Socket, failed, send};
pub use super::tls::Trust;
pub use crate::builder::host_and_port;
use crate::{Error, ErrorKind, Result};

/// A server's port for clients.
#[derive(Clone, Debug)]
pub struct Server {
    /// Without it, the account's domain is looked up in the DNS.
    pub address: Option<(String, u16)>,
    /// The server's certificate as PEM. Without it, one that is not on loopback is verified as usual.
    pub pinned: Option<Vec<u8>>,
}

/// A connection on which a password may be sent.
pub struct Channel(Secured);

/// A server that waits for a password.
pub struct Prompt<'a>(Greeting<'a, Box<dyn Socket>>);

/// A logged-in account that asks one thing at a time.
pub struct Session {
    connection: Connection,
    last_id: u64,
}

impl Server {
    /// Connects, with TLS unless the server is on loopback and does without.
    pub async fn connect(&self, account: &BareJid) -> Result<Channel> {
        let open = async |address: Option<&(String, u16)>, trust: Trust| {
            let tcp = login::dial(address, account).await?;
            Secured::new(tcp, trust.connector()?.as_ref(), account).await.map(Channel)
        };
        if let Some(pem) = &self.pinned {
            return open(self.address.as_ref(), Trust::Pinned(pem.clone())).await;
        }
        let mut outcome = None;
        for address in self.loopback_addresses().await {
            let attempt = async {
                let mut probe = open(Some(&address), Trust::Plaintext).await?;
                let greeting = probe.0.greet().await?;
                let wants_tls = greeting.offers_tls() && !greeting.takes_passwords();
                open(Some(&address), if wants_tls { Trust::Any } else { Trust::Plaintext }).await
            };
            match attempt.await {
                Ok(channel) => return Ok(channel),
                Err(error) => outcome = Some(error),
            }
        }
        match outcome {
            Some(error) => Err(error),
            None => open(self.address.as_ref(), Trust::System).await,
        }
    }

    /// These are dialled as numbers, so that a second look-up cannot lead elsewhere.
    async fn loopback_addresses(&self) -> Vec<(String, u16)> {
        let Some((host, port)) = &self.address else { return Vec::new() };
        let found = lookup_host((host.as_str(), *port)).await.into_iter().flatten();
        found.filter(|found| found.ip().is_loopback()).map(|found| (found.ip().to_string(), *port)).collect()
    }
}

impl Channel {
    /// Fails unless the server would take a password.
    pub async fn prompt(&mut self) -> Result<Prompt<'_>> {
        let greeting = self.0.greet().await?;
        if !greeting.takes_passwords() {
            return Err(failed("it offers neither SCRAM nor PLAIN"));
        }
        Ok(Prompt(greeting))
    }

    /// Logs in. The account does not go online, so it takes none of its messages.
    pub async fn log_in(mut self, password: &str) -> Result<Session> {
        self.prompt().await?.answer(password).await?;
        let resource = format!("ctxstore-{:016x}", rand::random::<u64>());
        Ok(Session { connection: self.0.bind(&resource).await?, last_id: 0 })
    }
}

impl Prompt<'_> {
    /// Before a login it gives no name, but its stream ids are decimal numbers.
    pub fn is_ejabberd(&self) -> bool {
        self.0.stream_id.parse::<u64>().is_ok()
    }

    /// Fails with [`ErrorKind::Authentication`] if the password is wrong.
    pub async fn answer(self, password: &str) -> Result<()> {
        self.0.authenticate(password).await
    }
}

impl Session {
    /// Sends an IQ get. The outer error is the connection's, and the inner one is a refusal.
    pub async fn get(&mut self, to: &Jid, payload: &Xml, time_limit: Duration) -> Result<Result<Element>> {
        self.last_id += 1;
        let id = self.last_id.to_string();
        let iq =
            Xml::build(|xml| xml.tag("iq").attr("type", "get").attr("id", &id).attr("to", to).wrap(payload));
        let exchange = async {
            send(&mut self.connection.writer, iq.as_str()).await.map_err(super::reader::broken)?;
            loop {
                let reply = self.connection.reader.stanza().await?;
                if reply.name() == "iq"
                    && reply.attr("id") == Some(&id)
                    && reply.attr("from") == Some(to.as_str())
                {
                    let refusal = reply.get_child("error", ns::JABBER_CLIENT).map(Error::from_stanza);
                    return Ok(refusal.map_or(Ok(reply), Err));
                }
            }
        };
        let silent =
            || ErrorKind::Interrupted.because(format!("no readable reply came from {to} in {time_limit:?}"));
        timeout(time_limit, exchange).await.unwrap_or_else(|_| Ok(Err(silent())))
    }
}
