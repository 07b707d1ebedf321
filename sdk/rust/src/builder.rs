//! Collects a client's settings, checks them and starts the client.

use std::fmt;
use std::time::Duration;

use jid::BareJid;

use crate::link::{Settings, Trust};
use crate::{Client, ConnectionState, ErrorKind, Result};

const DEFAULT_PORT: u16 = 5222;
const SHORTEST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);

/// The settings of a [`Client`] that is yet to start. Made by [`Client::builder`].
#[derive(Clone)]
#[must_use]
pub struct ClientBuilder {
    account: String,
    password: String,
    store: String,
    server: Option<String>,
    trust: Trust,
    keepalive: Duration,
    timeout: Duration,
}

impl ClientBuilder {
    pub(crate) fn new(account: &str, password: &str, store: &str) -> Self {
        Self {
            account: account.to_owned(),
            password: password.to_owned(),
            store: store.to_owned(),
            server: None,
            trust: Trust::System,
            keepalive: Duration::from_secs(10),
            timeout: Duration::from_secs(30),
        }
    }

    /// Reads the settings from environment variables.
    ///
    /// | variable | value |
    /// | --- | --- |
    /// | `CTXSTORE_JID`, `CTXSTORE_PASSWORD` | The account. |
    /// | `CTXSTORE_SERVICE` | The store's domain. |
    /// | `CTXSTORE_SERVER` | Optional: see [`server`](Self::server). |
    /// | `CTXSTORE_CA_FILE` | Optional: a file for [`trust`](Self::trust). |
    /// | `CTXSTORE_PIN_FILE` | Optional: a file for [`pin`](Self::pin). |
    /// | `CTXSTORE_PLAINTEXT` | Optional: `1` for [`insecure_plaintext`](Self::insecure_plaintext). |
    pub fn from_env() -> Result<Self> {
        let optional = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let required = |name| optional(name).ok_or_else(|| invalid(format!("set the variable {name}")));
        let mut builder = Self::new(
            &required("CTXSTORE_JID")?,
            &required("CTXSTORE_PASSWORD")?,
            &required("CTXSTORE_SERVICE")?,
        );
        builder.server = optional("CTXSTORE_SERVER");
        let file = |name| {
            let read = |path: String| {
                std::fs::read(&path).map_err(|error| invalid(format!("{name}: cannot read {path}: {error}")))
            };
            optional(name).map(read).transpose()
        };
        match (
            file("CTXSTORE_CA_FILE")?,
            file("CTXSTORE_PIN_FILE")?,
            optional("CTXSTORE_PLAINTEXT").as_deref(),
        ) {
            (None, None, None | Some("0")) => Ok(builder),
            (None, None, Some("1")) => Ok(builder.insecure_plaintext()),
            (Some(pem), None, None | Some("0")) => Ok(builder.trust(pem)),
            (None, Some(pem), None | Some("0")) => Ok(builder.pin(pem)),
            _ => Err(invalid(
                "CTXSTORE_PLAINTEXT takes 0 or 1, and only one of 1, CTXSTORE_CA_FILE and CTXSTORE_PIN_FILE may be set",
            )),
        }
    }

    /// Connects to this `HOST` or `HOST:PORT` instead of looking the account's domain up in the DNS.
    /// The certificate must still be that of the account's domain.
    pub fn server(mut self, address: impl Into<String>) -> Self {
        self.server = Some(address.into());
        self
    }

    /// Trusts these PEM certificates in place of the system's: your own authority, or the server's
    /// self-signed certificate.
    pub fn trust(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.trust = Trust::Only(pem.into());
        self
    }

    /// Accepts only a server that holds one of these PEM certificates, whatever their names and dates.
    /// The one that Debian makes for ejabberd names no domain, and needs this.
    pub fn pin(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.trust = Trust::Pinned(pem.into());
        self
    }

    /// Uses no TLS. Whoever is on the network path can then read and change everything, and learn the
    /// password. Meant for a server on loopback.
    pub fn insecure_plaintext(mut self) -> Self {
        self.trust = Trust::Plaintext;
        self
    }

    /// Pings after this much silence, and reconnects after twice as much. Default: 10 seconds.
    /// Raise it to save a battery, or if the link takes longer than that to carry 12 kB.
    pub fn keepalive(mut self, silence: Duration) -> Self {
        self.keepalive = silence.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        self
    }

    /// How long a request may take, the wait for a connection included. Default: 30 seconds.
    /// Publishes and running subscriptions never time out.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        self
    }

    /// Logs in and waits until the store answers. Fails with the cause if this first attempt does.
    pub async fn connect(self) -> Result<Client> {
        let client = self.start()?;
        let mut states = client.link().states();
        let first = states.wait_for(|state| *state != ConnectionState::Connecting).await.map(|s| s.clone());
        match first {
            Ok(ConnectionState::Offline(error) | ConnectionState::Closed(error)) => Err(error),
            _ => Ok(client),
        }
    }

    /// Returns at once and connects in the background, for a program that must start without a network.
    ///
    /// # Panics
    /// Outside a Tokio runtime.
    pub fn start(self) -> Result<Client> {
        let jid = |text: &str| {
            text.parse::<BareJid>().map_err(|error| invalid(format!("{text:?} is not a bare JID: {error}")))
        };
        let account = jid(&self.account)?;
        if account.node().is_none() {
            return Err(invalid(format!("{account} is no account; one looks like alice@example.org")));
        }
        Ok(Client::start(Settings {
            account,
            password: self.password,
            store: jid(&self.store)?,
            server: self.server.as_deref().map(host_and_port).transpose()?,
            tls: self.trust.connector()?,
            resource: format!("ctxstore-{:016x}", rand::random::<u64>()),
            keepalive: self.keepalive,
            timeout: self.timeout,
        }))
    }
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("ClientBuilder");
        fields.field("account", &self.account).field("store", &self.store).finish_non_exhaustive()
    }
}

fn invalid(message: impl ToString) -> crate::Error {
    ErrorKind::Invalid.because(message)
}

/// Reads `HOST` or `HOST:PORT`.
pub fn host_and_port(address: &str) -> Result<(String, u16)> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if host.ends_with(']') || !host.contains(':') => (host, port.parse().ok()),
        _ => (address, Some(DEFAULT_PORT)),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    let parts = port.filter(|_| !host.is_empty() && !host.contains('/')).map(|port| (host.to_owned(), port));
    parts.ok_or_else(|| invalid(format!("{address:?} is not a server address such as example.org:5222")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_with_and_without_a_port() {
        for (address, host, port) in [
            ("example.org", "example.org", 5222),
            ("example.org:15222", "example.org", 15222),
            ("::1", "::1", 5222),
            ("[::1]", "::1", 5222),
            ("[::1]:7", "::1", 7),
        ] {
            assert_eq!(host_and_port(address).unwrap(), (host.to_owned(), port));
        }
        for bad in ["", ":5222", "example.org:port", "example.org:70000", "xmpp://example.org:5222"] {
            assert!(host_and_port(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn debug_output_has_no_password() {
        assert!(!format!("{:?}", ClientBuilder::new("alice@a", "hunter2", "b")).contains("hunter2"));
    }
}
