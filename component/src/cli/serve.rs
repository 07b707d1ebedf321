//! `ctxstore serve`.

use std::io::IsTerminal;
use std::time::Duration;

use ctxstore_schema::{NewToken, Time};
use jid::BareJid;
use tracing_subscriber::prelude::*;

use super::output;
use super::settings::{self, ServerFlags};
use crate::http;
use crate::model::TokenPurpose;
use crate::server::{self, Server};
use crate::service::Service;

/// The first token may end up in a log, so it does not last.
const FIRST_TOKEN_LIFETIME: Duration = Duration::from_secs(24 * 3600);

#[tokio::main]
pub(super) async fn run(flags: &ServerFlags) -> anyhow::Result<()> {
    let settings = flags.resolve()?;
    let colour = std::io::stderr().is_terminal() && settings::variable("NO_COLOR").is_none();
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(colour);
    // Reporting that the log cannot be written would panic, as on a full disk.
    let log = log.with_target(false).log_internal_errors(false);
    tracing_subscriber::registry().with(log).with(settings.log).init();

    let stop = server::stop_signal()?;
    let public_url = settings.server.http.public_url.clone();
    let scheme = settings.server.http.scheme();
    let server = Server::start(settings.server).await?;
    if !server.address.ip().is_loopback() && public_url.is_none() && scheme == "http" {
        tracing::warn!(
            "other machines can connect, and tokens travel unencrypted; give --tls-cert and --tls-key, or put a TLS proxy in front"
        );
    }
    let url = public_url.unwrap_or_else(|| settings::local_url(scheme, &server.address.to_string()));
    if let Err(error) = welcome(&server.service, &url, &flags.database.as_arguments()).await {
        tracing::warn!("cannot show the first sign-in link: {error:#}");
    }
    server.run_until(stop).await
}

/// Shows the way into a store that nobody has used yet. `arguments` name its database.
async fn welcome(service: &Service, url: &str, arguments: &str) -> anyhow::Result<()> {
    let state = service.state();
    if !state.catalog.tokens.is_empty() || state.head.node > 0 {
        tracing::info!("to sign in at {url}, get a link with `ctxstore token link JID{arguments}`");
        return Ok(());
    }
    let Some(jid) = first_account(service) else { return Ok(()) };
    let mut request = NewToken::default();
    request.admin = true;
    let link = service.create_token_as_operator(jid.clone(), request.clone(), TokenPurpose::SignInLink);
    request.label = Some("first run".to_owned());
    request.expires = Some(Time::now().plus(FIRST_TOKEN_LIFETIME));
    let token = service.create_token_as_operator(jid.clone(), request, TokenPurpose::Api);
    let link = http::SignInLink::new(link.await?, url).url;
    let token = token.await?.secret;
    Ok(output::print(format_args!(
        "
This store is new. Sign in as {jid}, with an admin's rights (the link works once, for 15 minutes):

  {link}

Publish a reading (the token works for a day):

  curl -H 'Authorization: Bearer {token}' -d 21.5 {url}/api/v1/items/home/kitchen/temp

For a lasting token: ctxstore token create {jid} --admin{arguments}
For another link:    ctxstore token link {jid} --admin{arguments}
"
    ))?)
}

/// The first admin, or else an account that may create nodes.
fn first_account(service: &Service) -> Option<BareJid> {
    let settings = service.settings();
    settings.admins.first().cloned().or_else(|| {
        let domain = match &settings.allowed_domains {
            Some(domains) => domains.first()?,
            None => "localhost",
        };
        format!("admin@{domain}").parse().ok()
    })
}
