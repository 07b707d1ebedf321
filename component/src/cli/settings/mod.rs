//! Resolves the server's settings.
//!
//! A flag wins over a `CTXSTORE_*` variable, and that wins over the TOML file. A secret is never taken from
//! a flag, because other users can see flags. Every error here ends the command as a usage error.

mod audience;
mod backups;
mod client_port;
mod database;
mod file;
mod mqtt;

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use clap::Args;
use ctxstore_schema::NodeConfig;
use ctxstore_schema::limits::DEFAULT_STANZA_BYTES;
use ipnet::IpNet;
use jid::BareJid;
use tracing_subscriber::filter::{LevelFilter, Targets};

use super::exit::Exit;
use super::values;
pub(super) use crate::server::local_url;
use crate::{http, server, service, xmpp};
pub(super) use client_port::client_port;
pub(super) use database::DatabaseFlags;
use file::ConfigFile;

const DEFAULT_LISTEN: &str = "127.0.0.1:8060";
/// The least that RFC 6120 lets a server accept. A configuration form needs most of it.
const MIN_STANZA_BYTES: usize = 10_000;

/// Where the web UI and the API are.
#[derive(Args)]
#[command(next_help_heading = "HTTP")]
pub(super) struct AddressFlags {
    /// Where the server listens [default: 127.0.0.1:8060]
    #[arg(long, env = "CTXSTORE_HTTP", value_name = "HOST:PORT")]
    http: Option<String>,
    /// The address that users see, if a reverse proxy is in front
    #[arg(long, env = "CTXSTORE_PUBLIC_URL", value_name = "URL")]
    public_url: Option<String>,
    /// Speak HTTPS with this certificate chain, as PEM. It is read again when it is renewed
    #[arg(long, env = "CTXSTORE_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, as PEM
    #[arg(long, env = "CTXSTORE_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "XMPP")]
struct XmppFlags {
    /// The XMPP server's component port. Without it, the store serves HTTP alone
    #[arg(long, env = "CTXSTORE_XMPP_SERVER", value_name = "HOST:PORT")]
    xmpp_server: Option<String>,
    /// The store's own domain, such as context.example.org
    #[arg(long, env = "CTXSTORE_XMPP_DOMAIN", value_name = "DOMAIN")]
    xmpp_domain: Option<BareJid>,
    /// A file with the component's secret, in place of CTXSTORE_XMPP_SECRET [env: CTXSTORE_XMPP_SECRET_FILE]
    #[arg(long, value_name = "FILE")]
    xmpp_secret_file: Option<PathBuf>,
    /// The XMPP server's port for clients. It lets users sign in to the web UI with their password
    #[arg(long, env = "CTXSTORE_XMPP_CLIENT_SERVER", value_name = "HOST:PORT")]
    xmpp_client_server: Option<String>,
    /// The domain of those users [default: the parent of --xmpp-domain]
    #[arg(long, env = "CTXSTORE_XMPP_CLIENT_DOMAIN", value_name = "DOMAIN")]
    xmpp_client_domain: Option<String>,
    /// That server's certificate, as PEM: no other is accepted, and its names and dates do not matter
    #[arg(long, env = "CTXSTORE_XMPP_CLIENT_CERT", value_name = "FILE")]
    xmpp_client_cert: Option<PathBuf>,
    /// Say that ejabberd's mod_fail2ban exempts the store's address, so wrong passwords need not be rationed
    #[arg(long, env = "CTXSTORE_XMPP_CLIENT_EXEMPT", value_parser = clap::builder::FalseyValueParser::new())]
    xmpp_client_exempt: bool,
    /// The largest stanza to send, at least 10000 [default: 245760]
    #[arg(long, env = "CTXSTORE_MAX_STANZA_SIZE", value_name = "BYTES")]
    max_stanza_size: Option<usize>,
}

#[derive(Args)]
pub(super) struct ServerFlags {
    /// An account that may do everything; repeat it for more
    #[arg(long, env = "CTXSTORE_ADMINS", value_name = "JID", value_delimiter = ',')]
    admin: Vec<String>,
    /// A domain whose accounts may create nodes and use open ones; repeat it for more [default: the
    /// parent of --xmpp-domain]
    #[arg(long, env = "CTXSTORE_ALLOWED_DOMAINS", value_name = "DOMAIN", value_delimiter = ',')]
    allowed_domain: Vec<String>,
    /// A site whose pages may call the API with a token, such as https://example.org, or '*'; repeat it for more
    #[arg(long, env = "CTXSTORE_CORS_ORIGINS", value_name = "ORIGIN", value_delimiter = ',')]
    cors_origin: Vec<String>,
    /// A URL with {z}, {x} and {y} from which the web UI loads map tiles [default: none]
    #[arg(long, env = "CTXSTORE_MAP_TILES", value_name = "URL", hide_env_values = true)]
    map_tiles: Option<String>,
    /// The credit that the tiles' licence asks for
    #[arg(long, env = "CTXSTORE_MAP_ATTRIBUTION", value_name = "TEXT")]
    map_attribution: Option<String>,
    /// How many days the audit trail keeps an entry [default: 365]
    #[arg(long, env = "CTXSTORE_AUDIT_DAYS", value_name = "DAYS")]
    audit_days: Option<NonZeroU32>,
    /// A private network that webhooks may reach, such as 192.168.1.0/24; repeat it for more [default: none]
    #[arg(long, env = "CTXSTORE_WEBHOOK_ALLOW", value_name = "CIDR", value_delimiter = ',')]
    webhook_allow: Vec<String>,
    /// error, warn, info, debug, trace or off [default: info]
    #[arg(long, env = "CTXSTORE_LOG", value_name = "LEVEL")]
    log: Option<String>,
    #[command(flatten)]
    audience: audience::AudienceFlags,
    #[command(flatten)]
    pub database: DatabaseFlags,
    #[command(flatten)]
    address: AddressFlags,
    #[command(flatten)]
    xmpp: XmppFlags,
    #[command(flatten)]
    mqtt: mqtt::MqttFlags,
    #[command(flatten)]
    backups: backups::BackupFlags,
}

pub(super) struct ServeSettings {
    pub server: server::Settings,
    pub log: Targets,
}

/// A variable's value. An empty one counts as unset.
pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn first(given: &Option<String>, in_file: &Option<String>) -> Option<String> {
    [given, in_file].into_iter().flatten().find(|value| !value.is_empty()).cloned()
}

/// Where a setting came from, for an error: the flag, or its variable, if that is `given`, or else the file.
fn origin<T>(given: &Option<T>, flag: &str, key: &str) -> String {
    if given.is_some() { flag.to_owned() } else { format!("`{key}` in the configuration file") }
}

fn usage_error(error: anyhow::Error) -> anyhow::Error {
    Exit::Usage.because(format!("{error:#}"))
}

/// A secret from the file that a flag names, else from the variable `name`, else from the file in `name_FILE`.
pub(super) fn secret(flag: Option<&Path>, name: &str) -> anyhow::Result<Option<String>> {
    match (flag, variable(name)) {
        (Some(path), _) => read_secret(path).map(Some),
        (None, Some(secret)) => Ok(Some(secret)),
        (None, None) => variable(&format!("{name}_FILE")).map(|path| read_secret(path.as_ref())).transpose(),
    }
}

fn read_secret(path: &Path) -> anyhow::Result<String> {
    let secret = file::read_text(path).map_err(usage_error)?.trim().to_owned();
    ensure!(!secret.is_empty(), Exit::Usage.because(format!("{} is empty", path.display())));
    Ok(secret)
}

fn host_and_port(flag: &str, usual: &str, text: String) -> anyhow::Result<String> {
    let valid = text.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', ' ']) && port.parse::<u16>().is_ok()
    });
    ensure!(valid, "{flag} must be HOST:PORT, such as {usual}, not {text:?}");
    Ok(text)
}

/// A domain in the form that JIDs have it.
fn domain(flag: &str, text: &str) -> anyhow::Result<String> {
    let jid = text.trim().parse::<BareJid>().ok().filter(|jid| jid.node().is_none() && !text.contains('*'));
    Ok(jid
        .with_context(|| format!("{flag} must be a domain, such as example.org, not {text:?}"))?
        .to_string())
}

impl AddressFlags {
    /// The address to give a person, for a server with these settings.
    pub fn browser_url(&self, database: &DatabaseFlags) -> anyhow::Result<String> {
        let file = database.file().map_err(usage_error)?;
        let (listen, public_url) = self.resolve(&file).map_err(usage_error)?;
        let scheme = if self.tls_cert.is_some() || file.tls_cert.is_some() { "https" } else { "http" };
        Ok(public_url.unwrap_or_else(|| local_url(scheme, &listen)))
    }

    fn certificate(&self, file: &ConfigFile) -> anyhow::Result<Option<Arc<http::Certificate>>> {
        let path = |given: &Option<PathBuf>, in_file: &Option<PathBuf>| {
            given.clone().or_else(|| Some(file.folder.join(in_file.as_ref()?)))
        };
        match (path(&self.tls_cert, &file.tls_cert), path(&self.tls_key, &file.tls_key)) {
            (Some(chain), Some(key)) => Ok(Some(Arc::new(http::Certificate::load(chain, key)?))),
            (None, None) => Ok(None),
            _ => bail!("--tls-cert and --tls-key go together"),
        }
    }

    fn resolve(&self, file: &ConfigFile) -> anyhow::Result<(String, Option<String>)> {
        let listen = first(&self.http, &file.http).unwrap_or_else(|| DEFAULT_LISTEN.to_owned());
        let public_url = first(&self.public_url, &file.public_url).map(|url| values::base_url(&url));
        Ok((
            host_and_port(&origin(&self.http, "--http", "http"), DEFAULT_LISTEN, listen)?,
            public_url.transpose().context(origin(&self.public_url, "--public-url", "public_url"))?,
        ))
    }
}

impl XmppFlags {
    fn link(&self, file: &ConfigFile) -> anyhow::Result<Option<xmpp::Settings>> {
        let max_stanza_bytes =
            self.max_stanza_size.or(file.xmpp.max_stanza_size).unwrap_or(DEFAULT_STANZA_BYTES);
        ensure!(
            max_stanza_bytes >= MIN_STANZA_BYTES,
            "{} is in bytes and must be at least {MIN_STANZA_BYTES}, which every XMPP server accepts",
            origin(&self.max_stanza_size, "--max-stanza-size", "xmpp.max_stanza_size")
        );
        let own_domain = self.xmpp_domain.clone().or_else(|| file.xmpp.domain.clone());
        let (server, own_domain) = match (first(&self.xmpp_server, &file.xmpp.server), own_domain) {
            (Some(server), Some(own_domain)) => (server, own_domain),
            (None, None) => return Ok(None),
            (Some(_), None) => bail!("--xmpp-server needs --xmpp-domain, such as context.example.org"),
            (None, Some(_)) => bail!("--xmpp-domain needs --xmpp-server, such as 127.0.0.1:5347"),
        };
        domain(&origin(&self.xmpp_domain, "--xmpp-domain", "xmpp.domain"), own_domain.as_str())?;
        let server = host_and_port(
            &origin(&self.xmpp_server, "--xmpp-server", "xmpp.server"),
            "127.0.0.1:5347",
            server,
        )?;
        Ok(Some(xmpp::Settings { server, domain: own_domain, secret: self.secret(file)?, max_stanza_bytes }))
    }

    fn secret(&self, file: &ConfigFile) -> anyhow::Result<String> {
        let given = secret(self.xmpp_secret_file.as_deref(), "CTXSTORE_XMPP_SECRET")?;
        match (given, &file.xmpp.secret, &file.xmpp.secret_file) {
            (Some(secret), ..) => Ok(secret),
            (None, Some(_), Some(_)) => bail!("[xmpp] has both secret and secret_file; keep one"),
            (None, Some(secret), None) => Ok(secret.clone()),
            (None, None, Some(path)) => read_secret(&file.folder.join(path)),
            (None, None, None) => bail!(
                "the XMPP link needs the component's secret: set CTXSTORE_XMPP_SECRET, or give --xmpp-secret-file"
            ),
        }
    }

    fn sign_in(&self, file: &ConfigFile, parent: Option<&str>) -> anyhow::Result<Option<http::SignIn>> {
        let Some(server) = first(&self.xmpp_client_server, &file.xmpp.client_server) else { return Ok(None) };
        let users = first(&self.xmpp_client_domain, &file.xmpp.client_domain);
        let users = users.as_deref().or(parent).context("--xmpp-client-server needs --xmpp-client-domain")?;
        let server = host_and_port(
            &origin(&self.xmpp_client_server, "--xmpp-client-server", "xmpp.client_server"),
            "127.0.0.1:5222",
            server,
        )?;
        let pinned =
            self.xmpp_client_cert.clone().or_else(|| Some(file.folder.join(file.xmpp.client_cert.as_ref()?)));
        Ok(Some(http::SignIn {
            connection: client_port(Some(&server), pinned.as_deref())?,
            is_exempt: self.xmpp_client_exempt || file.xmpp.client_exempt,
            server,
            domain: domain(
                &origin(&self.xmpp_client_domain, "--xmpp-client-domain", "xmpp.client_domain"),
                users,
            )?,
        }))
    }
}

impl ServerFlags {
    pub fn resolve(&self) -> anyhow::Result<ServeSettings> {
        self.database.file().and_then(|file| self.with_file(&file)).map_err(usage_error)
    }

    fn with_file(&self, file: &ConfigFile) -> anyhow::Result<ServeSettings> {
        let (listen, public_url) = self.address.resolve(file)?;
        let xmpp = self.xmpp.link(file)?;
        let xmpp_domain = xmpp.as_ref().map(|link| link.domain.clone());
        let parent = xmpp_domain.as_ref().and_then(|own| Some(own.as_str().split_once('.')?.1));
        let sign_in = self.xmpp.sign_in(file, parent)?;
        let allowed_domains = self.allowed_domains(file, parent)?;
        ensure!(
            allowed_domains.is_some() || xmpp.is_none(),
            "--xmpp-domain has no parent domain, so say with --allowed-domain whose accounts may use the store"
        );
        let mqtt = self.mqtt.link(file)?;
        let service = service::Settings {
            has_broker: mqtt.is_some(),
            admins: self.admins(file)?,
            allowed_domains,
            reader_domains: self.audience.reader_domains(file)?,
            creators: self.audience.creators(file)?,
            defaults: NodeConfig::default().patched(&file.defaults).context("[defaults]")?,
            limits: file.limits,
            backups: self.backups.schedule(file)?,
            audit_days: self.audit_days.or(file.audit_days).map(NonZeroU32::get),
            webhook_allow: self.webhook_allow(file)?,
            ..service::Settings::default()
        };
        let map_tiles = first(&self.map_tiles, &file.map.tiles);
        ensure!(
            map_tiles.as_ref().is_none_or(|url| ["{z}", "{x}", "y}"].iter().all(|part| url.contains(part))),
            "{} must be a URL with {{z}}, {{x}} and {{y}}",
            origin(&self.map_tiles, "--map-tiles", "map.tiles")
        );
        let map_attribution = first(&self.map_attribution, &file.map.attribution);
        let certificate = self.address.certificate(file)?;
        let cors_origins = self.cors_origins(file)?;
        let http = http::Settings {
            map_tiles,
            map_attribution,
            xmpp_domain,
            sign_in,
            public_url,
            certificate,
            cors_origins,
        };
        Ok(ServeSettings {
            server: server::Settings {
                database: self.database.url(file)?,
                listen,
                service,
                http,
                xmpp,
                mqtt,
            },
            log: log_filter(
                &origin(&self.log, "--log", "log"),
                first(&self.log, &file.log).as_deref().unwrap_or("info"),
            )?,
        })
    }

    /// As browsers spell them: in lower case, and without a path or the usual port.
    fn cors_origins(&self, file: &ConfigFile) -> anyhow::Result<Vec<String>> {
        let name = origin(&self.cors_origin.first(), "--cors-origin", "cors_origins");
        let origin = |text: &str| {
            let url = values::base_url(text)
                .ok()
                .filter(|url| url.matches('/').count() == 2)
                .map(|url| url.to_ascii_lowercase());
            let usual_port = if text.starts_with("https") { ":443" } else { ":80" };
            let origin = url
                .map(|url| url.trim_end_matches(usual_port).to_owned())
                .or_else(|| (text == "*").then(|| text.to_owned()));
            origin.with_context(|| {
                format!(
                    "{name} must be a site without a path, such as https://example.org, or *, not {text:?}"
                )
            })
        };
        let given = Some(listed(&self.cors_origin)).filter(|origins| !origins.is_empty());
        given.unwrap_or_else(|| listed(&file.cors_origins)).into_iter().map(origin).collect()
    }

    fn admins(&self, file: &ConfigFile) -> anyhow::Result<Vec<BareJid>> {
        let name = origin(&self.admin.first(), "--admin", "admins");
        let read = |text: &str| values::account(text).or_else(|error| bail!("{name} {text}: {error}"));
        match listed(&self.admin).as_slice() {
            [] => file.admins.iter().map(|jid| read(jid.as_str())).collect(),
            given => given.iter().copied().map(read).collect(),
        }
    }

    fn webhook_allow(&self, file: &ConfigFile) -> anyhow::Result<Vec<IpNet>> {
        let given = Some(listed(&self.webhook_allow)).filter(|networks| !networks.is_empty());
        let read = |text: &str| {
            let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
            network.with_context(|| {
                format!(
                    "--webhook-allow must be an address or a network, such as 192.168.1.0/24, not {text:?}"
                )
            })
        };
        given.unwrap_or_else(|| listed(&file.webhook_allow)).into_iter().map(read).collect()
    }

    fn allowed_domains(
        &self,
        file: &ConfigFile,
        parent: Option<&str>,
    ) -> anyhow::Result<Option<Vec<String>>> {
        let given = Some(listed(&self.allowed_domain)).filter(|domains| !domains.is_empty());
        let name = origin(&given, "--allowed-domain", "allowed_domains");
        let domains = given.or(file.allowed_domains.as_deref().map(listed)).or(parent.map(|one| vec![one]));
        domains.map(|domains| domains.iter().map(|text| domain(&name, text)).collect()).transpose()
    }
}

fn listed(values: &[String]) -> Vec<&str> {
    values.iter().map(|value| value.trim()).filter(|value| !value.is_empty()).collect()
}

/// Our own messages at `level`. Libraries stay at warnings: their debug output holds passwords and users' data.
fn log_filter(name: &str, level: &str) -> anyhow::Result<Targets> {
    let level: LevelFilter = level
        .parse()
        .or_else(|_| bail!("{name} must be error, warn, info, debug, trace or off, not {level:?}"))?;
    Ok(Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("ctxstore", level))
}
