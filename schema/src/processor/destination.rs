//! Where alerts and forwarded items are sent.

use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::{Filter, Invalid, NodeName, Time};

const MAX_URL_BYTES: usize = 2048;

/// Whom an alert tells. In JSON it has one of the fields `xmpp`, `room` and `webhook`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "DestinationFields", into = "DestinationFields")]
#[non_exhaustive]
pub enum Destination {
    /// An account, by chat message.
    Xmpp(BareJid),
    /// A group chat room.
    Room(BareJid),
    /// A receiver of HTTP requests.
    Webhook(Endpoint),
}

/// Whom an alert tells: one of `xmpp`, `room` and `webhook`.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
struct DestinationFields {
    /// An account, by chat message.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    xmpp: Option<BareJid>,
    /// A group chat room.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    room: Option<BareJid>,
    /// A URL. Its secret parts are shown as `***`.
    #[serde(skip_serializing_if = "Option::is_none")]
    webhook: Option<String>,
    /// A webhook's signing secret. One that the store made is shown once, and a given one never.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
    /// A webhook's format.
    #[serde(skip_serializing_if = "Option::is_none")]
    format: Option<WebhookFormat>,
}

#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Destination {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        DestinationFields::schema()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Destination {
    fn schemas(schemas: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
        DestinationFields::schemas(schemas);
    }
}

impl TryFrom<DestinationFields> for Destination {
    type Error = &'static str;

    fn try_from(fields: DestinationFields) -> Result<Self, Self::Error> {
        let DestinationFields { xmpp, room, webhook, secret, format } = fields;
        match (xmpp, room, webhook) {
            (None, None, Some(url)) => {
                Ok(Self::Webhook(Endpoint { url, secret, format: format.unwrap_or_default() }))
            }
            (_, _, None) if secret.is_some() || format.is_some() => {
                Err("only a webhook has a secret or a format")
            }
            (Some(account), None, None) => Ok(Self::Xmpp(account)),
            (None, Some(room), None) => Ok(Self::Room(room)),
            _ => Err("each entry of notify has exactly one of xmpp, room and webhook"),
        }
    }
}

impl From<Destination> for DestinationFields {
    fn from(destination: Destination) -> Self {
        match destination {
            Destination::Xmpp(account) => Self { xmpp: Some(account), ..Self::default() },
            Destination::Room(room) => Self { room: Some(room), ..Self::default() },
            Destination::Webhook(Endpoint { url, secret, format }) => {
                Self { webhook: Some(url), secret, format: Some(format), ..Self::default() }
            }
        }
    }
}

impl Destination {
    pub(super) fn check(&self) -> Result<(), Invalid> {
        match self {
            Self::Xmpp(jid) | Self::Room(jid) if jid.node().is_none() => Err(Invalid::new(format!(
                "{} is no account or room; write it as name@domain",
                Invalid::quote(jid.as_str())
            ))),
            Self::Webhook(endpoint) => endpoint.check(),
            _ => Ok(()),
        }
    }
}

/// What a webhook's requests hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WebhookFormat {
    /// An event as JSON, for programs.
    #[default]
    Json,
    /// Text for an ntfy topic.
    Ntfy,
    /// A message for Slack's incoming webhooks.
    Slack,
    /// A message for Discord's webhooks.
    Discord,
}

/// A receiver of webhooks.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Endpoint {
    /// An `http` or `https` URL. Its secret parts are shown as `***`.
    pub url: String,
    /// The signing secret, `whsec_` and base64. One that the store made is shown once, and a given one never.
    #[serde(default)]
    pub secret: Option<String>,
    /// What the requests hold.
    #[serde(default)]
    pub format: WebhookFormat,
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("host", &self.host())
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}

/// The pieces of a URL, without their separators.
#[doc(hidden)]
pub struct UrlParts<'a> {
    pub scheme: &'a str,
    pub userinfo: Option<&'a str>,
    /// With the port, if there is one.
    pub host: &'a str,
    /// With its leading slash, or empty.
    pub path: &'a str,
    pub query: Option<&'a str>,
}

impl Endpoint {
    /// A receiver of JSON, for which the store makes a secret.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), secret: None, format: WebhookFormat::Json }
    }

    /// The URL's host and port, which are no secret.
    pub fn host(&self) -> &str {
        self.parts().host
    }

    #[doc(hidden)]
    pub fn parts(&self) -> UrlParts<'_> {
        let (scheme, rest) = self.url.split_once("://").unwrap_or_default();
        let (rest, query) = rest.split_once('?').map_or((rest, None), |(rest, query)| (rest, Some(query)));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (userinfo, host) =
            authority.rsplit_once('@').map_or((None, authority), |(userinfo, host)| (Some(userinfo), host));
        UrlParts { scheme, userinfo, host, path, query }
    }

    /// The bytes that requests are signed with.
    #[doc(hidden)]
    pub fn key(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(self.secret.as_ref()?.strip_prefix("whsec_")?).ok()
    }

    /// No error quotes the URL or the secret.
    pub(super) fn check(&self) -> Result<(), Invalid> {
        let UrlParts { scheme, host, .. } = self.parts();
        if !matches!(scheme, "http" | "https") || host.is_empty() {
            return Err(Invalid::new("a webhook's URL begins with http:// or https:// and a host"));
        }
        if self.url.len() > MAX_URL_BYTES {
            return Err(Invalid::new(format!("a webhook's URL has at most {MAX_URL_BYTES} bytes")));
        }
        if !self.url.bytes().all(|byte| byte.is_ascii_graphic() && !b"#\\".contains(&byte)) {
            return Err(Invalid::new(
                "a webhook's URL is ASCII without spaces, # or \\; percent-encode other characters",
            ));
        }
        if self.secret.is_some() && !self.key().is_some_and(|key| (16..=128).contains(&key.len())) {
            return Err(Invalid::new(
                "a webhook's secret is whsec_ and the base64 of 16 to 128 bytes; leave it out to have one made",
            ));
        }
        Ok(())
    }
}

/// Sends every matching item to a receiver of webhooks, in order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Webhook {
    /// A leaf, or a collection with all that is or will be below it.
    pub from: NodeName,
    /// Only items that match.
    #[serde(default, rename = "where")]
    pub filter: Option<Filter>,
    /// The receiver.
    #[serde(flatten)]
    pub endpoint: Endpoint,
}

impl Webhook {
    /// One that sends every new item.
    pub fn new(from: NodeName, endpoint: Endpoint) -> Self {
        Self { from, filter: None, endpoint }
    }
}

/// Whether a destination is being reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DestinationState {
    /// The last attempt succeeded, or there has been none.
    #[default]
    Ok,
    /// The last attempt failed.
    Failing,
    /// The receiver answered 410. Declaring the processor again turns it back on.
    Disabled,
    /// The recipient replied `stop`.
    Stopped,
}

/// How sending to one destination goes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct DestinationStatus {
    /// The JID, or the URL without its secrets.
    pub address: String,
    /// Whether it is being reached.
    pub state: DestinationState,
    /// How many items wait for it; counted up to 100,000.
    pub backlog: u64,
    /// When it last took a message.
    pub last_success: Option<Time>,
    /// Why an attempt last failed. It stays after a success.
    pub last_error: Option<String>,
    /// When that was.
    pub last_error_at: Option<Time>,
    /// When the recipient's own mute ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub muted_until: Option<Time>,
    /// Whether a test has yet to be sent.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub testing: bool,
}
