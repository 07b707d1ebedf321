//! The commands' client of a running store's HTTP API.
//!
//! Every reply that is not a success becomes an error that carries its exit code. The client follows no
//! redirect, so the token goes only to the address that the user gave. It repeats a call only where the
//! caller asks for that with `with_retries`.

mod call;
mod error;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;

use std::time::Duration;

use anyhow::Context;
use clap::Args;
use ctxstore_schema::limits::KEEP_ALIVE;
use ctxstore_schema::query::MAX_LIMIT;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use ureq::http::request::Builder;
use ureq::http::{Request, Response, Uri};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body};

use super::exit::Exit;
use super::settings::{self, variable};
use super::{output, values};
use crate::crypto;
pub(super) use call::ApiCall;
pub(super) use error::ApiError;

const DEFAULT_URL: &str = "http://127.0.0.1:8060";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Three missed keep-alives of an event stream mean a dead connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3 * KEEP_ALIVE.as_secs() + 5);
/// For a request that the store answers only after long work.
const PATIENT_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
const MAX_REPLY_BYTES: u64 = 512 << 20;
/// The pauses, in seconds, before a call that is safe to repeat is given up.
const RETRY_PAUSES: [u64; 6] = [1, 1, 2, 4, 8, 15];

#[derive(Args)]
#[command(next_help_heading = "Connection and output")]
pub(super) struct Remote {
    /// The store's address [env: CTXSTORE_URL] [default: http://127.0.0.1:8060]
    #[arg(long)]
    url: Option<String>,
    /// A file with your token, in place of CTXSTORE_TOKEN [env: CTXSTORE_TOKEN_FILE]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Print JSON, one object a line
    #[arg(long)]
    pub json: bool,
}

impl Remote {
    pub fn is_given(&self) -> bool {
        self.url.is_some()
    }

    pub fn is_in_environment() -> bool {
        let token = variable("CTXSTORE_TOKEN").or(variable("CTXSTORE_TOKEN_FILE"));
        token.is_some() && variable("CTXSTORE_URL").is_some()
    }

    /// Reports a change: as JSON if that was asked for, else in words on standard error.
    pub fn done(&self, result: &impl Serialize, words: impl std::fmt::Display) -> anyhow::Result<()> {
        if self.json {
            return output::print_json(result);
        }
        output::note(words);
        Ok(())
    }

    pub fn connect(&self) -> anyhow::Result<Client> {
        let url = self.url.clone().or_else(|| variable("CTXSTORE_URL"));
        let url = values::base_url(url.as_deref().unwrap_or(DEFAULT_URL));
        let url = url.map_err(|error| Exit::Usage.because(format!("--url or CTXSTORE_URL: {error}")))?;
        let token = settings::secret(self.token_file.as_deref(), "CTXSTORE_TOKEN")?.ok_or_else(|| {
            Exit::Denied.because(
                "you need a token. On the server's machine: export CTXSTORE_TOKEN=$(ctxstore token create JID)",
            )
        })?;
        if !token.trim().bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(
                Exit::Usage.because("the token must be one word, as `ctxstore token create` prints it")
            );
        }
        Ok(Client { token: token.trim().to_owned(), agent: agent(&url, IDLE_TIMEOUT), url })
    }
}

/// An HTTP client that follows no redirect, verifies TLS by the system's certificates, and leaves
/// statuses to the caller.
fn agent(url: &str, idle_timeout: Duration) -> Agent {
    new_agent(url, idle_timeout, true)
}

/// For asking a store on this machine what it tells anyone. Its certificate need not name the address that it listens on.
pub(super) fn unverified_agent(url: &str, idle_timeout: Duration) -> Agent {
    new_agent(url, idle_timeout, false)
}

fn new_agent(url: &str, idle_timeout: Duration, verifies: bool) -> Agent {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .disable_verification(!verifies)
        .unversioned_rustls_crypto_provider(crypto::provider());
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent(concat!("ctxstore/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(idle_timeout))
        .timeout_per_write(Some(idle_timeout));
    // A proxy from the environment would see the token, and cannot reach this machine's loopback.
    if is_loopback(url) { config.proxy(None) } else { config }.build().into()
}

fn is_loopback(url: &str) -> bool {
    let uri = url.parse::<Uri>().unwrap_or_default();
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

pub(super) struct Client {
    agent: Agent,
    url: String,
    token: String,
}

/// One reply of a listing.
pub(super) struct ApiPage {
    pub entries: Vec<Box<RawValue>>,
    next: Option<String>,
    warnings: Vec<String>,
}

/// How a paged listing ended.
pub(super) struct Listed {
    /// Whether there may be more entries.
    pub more: bool,
    pub warnings: Vec<String>,
}

impl Client {
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The same client, which does not take a long silence for a dead connection.
    pub fn patient(self) -> Self {
        Self { agent: agent(&self.url, PATIENT_TIMEOUT), ..self }
    }

    /// Sends a request. A reply that is no success becomes an error.
    pub fn send(&self, call: &ApiCall, body: impl AsSendBody) -> anyhow::Result<Response<Body>> {
        self.exchange(call, Request::builder(), body)
    }

    /// Like [`Client::send`], but lets the server refuse before a large body is on its way.
    pub fn upload(
        &self,
        call: &ApiCall,
        body: impl AsSendBody,
        length: Option<u64>,
    ) -> anyhow::Result<Response<Body>> {
        let request = Request::builder().header("Expect", "100-continue");
        self.exchange(
            call,
            length.into_iter().fold(request, |request, n| request.header("Content-Length", n)),
            body,
        )
    }

    /// Fails at once if the store cannot be reached or the token is wrong.
    pub fn check(&self) -> anyhow::Result<()> {
        self.json::<serde::de::IgnoredAny>(&ApiCall::get("me")).map(drop)
    }

    fn exchange(
        &self,
        call: &ApiCall,
        request: Builder,
        body: impl AsSendBody,
    ) -> anyhow::Result<Response<Body>> {
        let mut request = request.method(&call.method).uri(call.url(&self.url));
        request = request.header("Authorization", format!("Bearer {}", self.token));
        if let Some(label) = &call.content_type {
            request = request.header("Content-Type", label);
        }
        let request =
            request.body(body).map_err(|error| Exit::Usage.because(format!("cannot ask that: {error}")))?;
        let mut reply = self.agent.run(request).map_err(|error| {
            let advice = "Is `ctxstore serve` running there? --url or CTXSTORE_URL names another address";
            Exit::Unavailable.because(format!("cannot reach {} ({error}). {advice}", self.url))
        })?;
        if reply.status().is_success() {
            return Ok(reply);
        }
        let problem = serde_json::from_slice(&reply.body_mut().read_to_vec().unwrap_or_default());
        let problem = problem.unwrap_or_else(|_| ApiError::foreign(reply.status().as_u16(), &self.url));
        Err(problem.explained(call.parameter("where")))
    }

    pub fn call(&self, call: &ApiCall) -> anyhow::Result<Response<Body>> {
        self.send(call, ())
    }

    pub fn json<T: DeserializeOwned>(&self, call: &ApiCall) -> anyhow::Result<T> {
        self.read(self.call(call)?)
    }

    pub fn send_json<T: DeserializeOwned>(&self, call: &ApiCall, body: &impl Serialize) -> anyhow::Result<T> {
        self.read(
            self.send(&call.clone().with_content_type(Some("application/json")), serde_json::to_vec(body)?)?,
        )
    }

    /// The JSON of a reply; null if it has no body.
    pub fn read<T: DeserializeOwned>(&self, mut reply: Response<Body>) -> anyhow::Result<T> {
        let bytes =
            reply.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec().map_err(connection_lost)?;
        serde_json::from_slice(if bytes.is_empty() { b"null" } else { &bytes })
            .with_context(|| format!("{} does not answer as a ctxstore does", self.url))
    }

    /// The list called `field` in a reply.
    pub fn page(&self, call: &ApiCall, field: &str) -> anyhow::Result<ApiPage> {
        let reply: HashMap<String, Box<RawValue>> = self.json(call)?;
        let part = |name: &str| reply.get(name).map_or("null", |raw| raw.get());
        Ok(ApiPage {
            entries: serde_json::from_str(part(field))?,
            next: serde_json::from_str(part("next"))?,
            warnings: serde_json::from_str(part("warnings")).unwrap_or_default(),
        })
    }

    /// Visits at most `limit` entries of a paged listing.
    pub fn each(
        &self,
        call: &ApiCall,
        field: &str,
        limit: Option<usize>,
        mut visit: impl FnMut(&RawValue) -> anyhow::Result<()>,
    ) -> anyhow::Result<Listed> {
        let mut left = limit.unwrap_or(usize::MAX);
        let mut cursor = None;
        let mut warnings = Vec::new();
        while left > 0 {
            let page = self
                .page(&call.clone().with("limit", left.min(MAX_LIMIT)).with_some("cursor", cursor), field)?;
            page.entries.iter().try_for_each(|entry| visit(entry))?;
            left = left.saturating_sub(page.entries.len());
            warnings.extend(page.warnings);
            cursor = page.next;
            if cursor.is_none() {
                return Ok(Listed { more: false, warnings });
            }
        }
        Ok(Listed { more: true, warnings })
    }
}

/// The error for a reply that stopped half way.
pub(super) fn connection_lost(error: impl std::fmt::Display) -> anyhow::Error {
    Exit::Unavailable.because(format!("the connection to the store was lost ({error})"))
}

/// Repeats a call that is safe to repeat while the store is unavailable, for about half a minute.
pub(super) fn with_retries<T>(mut attempt: impl FnMut() -> anyhow::Result<T>) -> anyhow::Result<T> {
    for pause in RETRY_PAUSES {
        match attempt() {
            Err(error) if Exit::of(&error) == Exit::Unavailable => {
                std::thread::sleep(Duration::from_secs(pause))
            }
            outcome => return outcome,
        }
    }
    attempt()
}
