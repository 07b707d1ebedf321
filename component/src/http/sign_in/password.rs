//! Checks a password by logging in to the configured XMPP server.

use std::net::SocketAddr;
use std::time::Duration;

use jid::{BareJid, Jid};
use sasl::common::{ChannelBinding, Credentials};
use tokio_xmpp::Error;
use tokio_xmpp::connect::{DnsConfig, ServerConnector, StartTlsServerConnector, TcpServerConnector};
use tokio_xmpp::error::AuthError;
use tokio_xmpp::xmlstream::Timeouts;
use xmpp_parsers::ns;
use xmpp_parsers::sasl::DefinedCondition;

use crate::http::SignIn;
use crate::http::problem::{Code, Problem};

const TIME_LIMIT: Duration = Duration::from_secs(20);

pub(super) fn wrong() -> Problem {
    Problem::new(Code::Unauthenticated, "the account or the password is wrong")
}

pub(super) async fn check(server: &SignIn, jid: &BareJid, password: &str) -> Result<(), Problem> {
    let cause = match tokio::time::timeout(TIME_LIMIT, try_addresses(&server.server, jid, password)).await {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(Error::Auth(AuthError::Fail(condition))))
            if condition != DefinedCondition::TemporaryAuthFailure =>
        {
            return Err(wrong());
        }
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it did not answer".to_owned(),
    };
    tracing::warn!("cannot check a password with the XMPP server at {}: {cause}", server.server);
    Err(Problem::new(Code::Unavailable, format!("the XMPP server cannot check the password: {cause}")))
}

async fn try_addresses(server: &str, jid: &BareJid, password: &str) -> Result<(), Error> {
    let mut outcome = Err(Error::Disconnected);
    for address in tokio::net::lookup_host(server).await? {
        outcome = try_address(address, jid, password).await;
        if !matches!(outcome, Err(Error::Io(_))) {
            break;
        }
    }
    outcome
}

async fn try_address(address: SocketAddr, jid: &BareJid, password: &str) -> Result<(), Error> {
    let target = DnsConfig::addr(&address.to_string());
    if address.ip().is_loopback() {
        match log_in(TcpServerConnector(target.clone()), jid, password).await {
            // The server wants TLS even here.
            Err(Error::Auth(
                AuthError::NoMechanism | AuthError::Fail(DefinedCondition::EncryptionRequired),
            )) => {}
            outcome => return outcome,
        }
    }
    log_in(StartTlsServerConnector(target), jid, password).await
}

/// Goes as far as SASL. `tokio_xmpp::Client` would retry a wrong password for ever.
async fn log_in(connector: impl ServerConnector, jid: &BareJid, password: &str) -> Result<(), Error> {
    let (stream, _) =
        connector.connect(&Jid::from(jid.clone()), ns::JABBER_CLIENT, Timeouts::tight()).await?;
    let (features, stream) = stream.recv_features().await?;
    let mut mechanisms = features.sasl_mechanisms;
    // The library falls back on this one, which succeeds with any password.
    mechanisms.remove("ANONYMOUS");
    let credentials = Credentials::default()
        .with_username(jid.node().map_or("", |node| node.as_str()))
        .with_password(password)
        .with_channel_binding(ChannelBinding::None);
    tokio_xmpp::client_login(stream, mechanisms, credentials).await.map(drop)
}
