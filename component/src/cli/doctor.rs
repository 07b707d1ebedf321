//! `ctxstore doctor` checks what `serve` needs, and changes nothing.
//!
//! It attaches to the XMPP server only if no running store may hold the link, because attaching would oust
//! that store. The command fails if any check does.

mod upkeep;

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;

use clap::Args;
use serde::Serialize;
use serde_json::Value;

use super::exit::Exit;
use super::settings::{self, ServerFlags};
use super::{client, output};
use crate::store::copy::{self, Inspection};
use crate::store::{DatabaseUrl, StoreError};
use crate::{mqtt, xmpp};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Args)]
pub(super) struct Doctor {
    /// Print JSON, one object a check
    #[arg(long)]
    json: bool,
    /// Do not read all data to look for damage
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    server: ServerFlags,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum CheckStatus {
    Ok,
    /// Not checked, or worth a look.
    Note,
    Failed,
}

type CheckResult = (CheckStatus, String);

/// What a store that answers at the HTTP address says of itself.
struct RunningStore {
    xmpp_domain: Option<String>,
    /// Why it is not ready.
    not_ready: Option<String>,
}

struct Report {
    json: bool,
    failures: u64,
}

impl Report {
    fn add(&mut self, check: &str, (status, detail): CheckResult) {
        self.failures += u64::from(status == CheckStatus::Failed);
        // The exit code must tell the result, even if nobody reads this.
        if self.json {
            let _ =
                output::print_json(&serde_json::json!({"check": check, "status": status, "detail": detail}));
        } else {
            let _ = output::print(format_args!("{:<7} {check:<9} {detail}", output::word(&status)));
        }
    }
}

#[tokio::main(flavor = "current_thread")]
pub(super) async fn run(flags: &Doctor) -> anyhow::Result<()> {
    let mut report = Report { json: flags.json, failures: 0 };
    match flags.server.resolve() {
        Err(error) => report.add("settings", (CheckStatus::Failed, format!("{error:#}"))),
        Ok(settings::ServeSettings { server, .. }) => {
            report.add("settings", (CheckStatus::Ok, "they are complete and valid".to_owned()));
            let inspection = copy::inspect(&server.database).await;
            report.add("database", database(&server.database, &inspection));
            if let Ok(found) = &inspection {
                upkeep::check(&mut report, &server, found, flags.quick).await;
            }
            let servers = inspection.ok().map(|found| found.servers);
            let running = ask(&settings::local_url(server.http.scheme(), &server.listen));
            report.add("http", address(&server.listen, running.as_ref(), servers));
            report.add("link", link(server.xmpp.as_ref(), running.as_ref(), servers).await);
            if let Some(broker) = &server.mqtt {
                report.add("mqtt", mqtt_link(broker).await);
            }
            if let Some(sign_in) = &server.http.sign_in {
                report.add("sign-in", client_port(sign_in).await);
            }
        }
    }
    match report.failures {
        0 => Ok(()),
        failures => Err(Exit::Failed.because(format!("{} failed", output::count(failures, "check")))),
    }
}

fn database(url: &DatabaseUrl, inspection: &Result<Inspection, StoreError>) -> CheckResult {
    let found = match (inspection, url) {
        (Ok(found), _) => found,
        (Err(error @ (StoreError::TooNew { .. } | StoreError::Refused(_))), _) => {
            return (CheckStatus::Failed, format!("{url}: {error}"));
        }
        (Err(error), DatabaseUrl::Sqlite(_)) => {
            let advice = "Check --database and the file's owner; if it is damaged, restore a backup, or try `ctxstore backup --salvage`";
            return (CheckStatus::Failed, format!("{url}: {error}. {advice}"));
        }
        (Err(error), DatabaseUrl::Postgres(_)) => {
            let advice =
                "Check that Postgres runs there, and that the database, the user and the password exist";
            return (CheckStatus::Failed, format!("{url}: {error}. {advice}"));
        }
    };
    let unwritable = match url {
        DatabaseUrl::Sqlite(path) => unwritable(path).map(|error| {
            let folder = nearest_folder(path).display();
            format!(
                "cannot write there ({error}). Run as the owner of {folder}, or choose another --database"
            )
        }),
        DatabaseUrl::Postgres(_) => (!found.may_write)
            .then(|| "it is read-only, or this user may not write; make it the database's owner".to_owned()),
    };
    match (unwritable, found.format) {
        (Some(cause), _) => (CheckStatus::Failed, format!("{url}: {cause}")),
        (None, 0) => (CheckStatus::Ok, format!("{url} holds no store yet; `ctxstore serve` will create it")),
        (None, ctxstore_migrations::FORMAT) => {
            (CheckStatus::Ok, format!("{url} holds {}", output::count(found.nodes, "node")))
        }
        (None, _) => (
            CheckStatus::Note,
            format!("{url} has an older format, which `serve` upgrades; back it up first"),
        ),
    }
}

fn nearest_folder(path: &Path) -> &Path {
    path.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(Path::new("."))
}

/// Why the file could not be written, or another beside it.
fn unwritable(path: &Path) -> Option<ErrorKind> {
    let file =
        if path.exists() { std::fs::File::options().append(true).open(path).map(drop) } else { Ok(()) };
    Some(file.and_then(|()| tempfile::tempfile_in(nearest_folder(path))).err()?.kind())
}

fn ask(url: &str) -> Option<RunningStore> {
    let agent = client::unverified_agent(url, TIMEOUT);
    let get = |path: &str| -> Option<(bool, Value)> {
        let mut reply = agent.get(format!("{url}{path}")).call().ok()?;
        let json = serde_json::from_slice(&reply.body_mut().read_to_vec().ok()?).unwrap_or_default();
        Some((reply.status().is_success(), json))
    };
    let (_, server) = get("/api/v1/server").filter(|(_, server)| server["password_sign_in"].is_boolean())?;
    let (ready, problem) = get("/readyz")?;
    Some(RunningStore {
        xmpp_domain: server["xmpp_domain"].as_str().map(str::to_owned),
        not_ready: (!ready)
            .then(|| output::one_line(problem["detail"].as_str().unwrap_or("it does not say why"))),
    })
}

fn address(listen: &str, running: Option<&RunningStore>, servers: Option<usize>) -> CheckResult {
    match running.map(|running| &running.not_ready) {
        Some(Some(not_ready)) => {
            (CheckStatus::Failed, format!("the store at {listen} is not ready: {not_ready}. See its log"))
        }
        Some(None) if servers == Some(0) => (
            CheckStatus::Note,
            format!("a store runs at {listen}, but on another database; give its --database or --config"),
        ),
        Some(None) => (CheckStatus::Ok, format!("the store at {listen} is ready")),
        None => match TcpListener::bind(listen) {
            Ok(_) => (CheckStatus::Ok, format!("no store runs at {listen}, and the address is free")),
            Err(error) if error.kind() == ErrorKind::AddrInUse => (
                CheckStatus::Failed,
                format!("another program uses {listen}. Stop it, or choose another --http"),
            ),
            Err(error) => {
                (CheckStatus::Failed, format!("cannot listen on {listen}: {error}. Choose another --http"))
            }
        },
    }
}

/// `servers` is how many use the database, if that is known. Attaching would oust or share the link
/// of one that runs, so the probe is made only where there is no sign of such a link.
async fn link(
    settings: Option<&xmpp::Settings>,
    running: Option<&RunningStore>,
    servers: Option<usize>,
) -> CheckResult {
    let Some(settings) = settings else {
        return (CheckStatus::Ok, "none is configured; --xmpp-server and --xmpp-domain add one".to_owned());
    };
    let domain = &settings.domain;
    let server = &settings.server;
    let same_domain = running.filter(|running| running.xmpp_domain.as_deref() == Some(domain.as_str()));
    let own_link_is_down = match same_domain.map(|running| running.not_ready.as_deref()) {
        Some(None) => return (CheckStatus::Ok, format!("the running store is attached as {domain}")),
        Some(Some(not_ready)) if not_ready.contains("XMPP") => true,
        Some(Some(_)) => {
            return (CheckStatus::Note, "not tried, because the running store may hold the link".to_owned());
        }
        None => false,
    };
    match servers {
        None => (
            CheckStatus::Note,
            "not tried: without the database, it is unknown whether a store holds it".to_owned(),
        ),
        Some(servers) if servers > usize::from(own_link_is_down) => (
            CheckStatus::Note,
            "not tried, because a store that runs on this database may hold it; give that store's --http"
                .to_owned(),
        ),
        Some(_) => match xmpp::probe(settings).await {
            Ok(()) => (CheckStatus::Ok, format!("{server} accepts {domain} and its secret")),
            Err(error) => (CheckStatus::Failed, error.to_string()),
        },
    }
}

async fn mqtt_link(broker: &mqtt::Settings) -> CheckResult {
    match mqtt::probe(broker).await {
        Ok(()) => (CheckStatus::Ok, format!("{broker} accepts the store")),
        Err(error) => (CheckStatus::Failed, error.message),
    }
}

async fn client_port(sign_in: &crate::http::SignIn) -> CheckResult {
    let server = &sign_in.server;
    match sign_in.probe().await {
        Ok(()) => (CheckStatus::Ok, format!("{server} takes passwords for {}", sign_in.domain)),
        Err(error) => {
            let advice = "Give --xmpp-client-server the port for clients, usually 5222, and --xmpp-client-cert a certificate to pin";
            (CheckStatus::Failed, format!("cannot sign in at {server}: {error}. {advice}"))
        }
    }
}
