//! The command line.

use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser, Subcommand};
use ctxstore_schema::{ConfigPatch, NewToken, NodeConfig};
use jid::BareJid;

use crate::model::{Record, Step, TokenPurpose};
use crate::server::{self, Server};
use crate::service::{self, Limits, issue_token};
use crate::store::{DatabaseUrl, Store};
use crate::{http, xmpp};

#[derive(Parser)]
#[command(version, about)]
enum Command {
    /// Run the store.
    Serve(Box<Serve>),
    /// Manage tokens.
    #[command(subcommand)]
    Token(TokenCommand),
}

#[derive(Subcommand)]
enum TokenCommand {
    /// Print a new token.
    Create {
        jid: BareJid,
        #[arg(long, env = "CTXSTORE_DATABASE")]
        database: DatabaseUrl,
    },
}

#[derive(Args)]
struct Serve {
    #[arg(long, env = "CTXSTORE_DATABASE")]
    database: DatabaseUrl,
    #[arg(long, default_value = "127.0.0.1:8060")]
    http: String,
    #[arg(long, requires = "xmpp_domain")]
    xmpp_server: Option<String>,
    #[arg(long)]
    xmpp_domain: Option<BareJid>,
    #[arg(long)]
    xmpp_client_server: Option<String>,
    #[arg(long)]
    admin: Vec<BareJid>,
    #[arg(long)]
    allowed_domain: Vec<String>,
    #[arg(long, default_value_t = 240 * 1024)]
    max_stanza_size: usize,
    #[arg(long)]
    config: Option<std::path::PathBuf>,
}

#[derive(Default, serde::Deserialize)]
#[serde(default)]
struct File {
    limits: Limits,
    defaults: ConfigPatch,
}

/// Runs the command line.
pub fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_ansi(false).init();
    match run(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ctxstore: {error:#}");
            ExitCode::FAILURE
        }
    }
}

#[tokio::main]
async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(flags) => serve(*flags).await,
        Command::Token(TokenCommand::Create { jid, database }) => {
            let issued = issue_token(jid, NewToken::default(), TokenPurpose::Api)?;
            Store::visit(&database).await?.amend(&[Step::Put(Record::Token(issued.token))]).await?;
            println!("{}", issued.secret);
            Ok(())
        }
    }
}

async fn serve(flags: Serve) -> anyhow::Result<()> {
    let file: File = match flags.config {
        Some(path) => toml::from_str(&std::fs::read_to_string(path)?)?,
        None => File::default(),
    };
    let parent =
        flags.xmpp_domain.as_ref().and_then(|domain| Some(domain.as_str().split_once('.')?.1.to_owned()));
    let xmpp = match flags.xmpp_server.zip(flags.xmpp_domain.clone()) {
        Some((server, domain)) => {
            let secret = std::env::var("CTXSTORE_XMPP_SECRET").context("set CTXSTORE_XMPP_SECRET")?;
            Some(xmpp::Settings { server, domain, secret, max_stanza_bytes: flags.max_stanza_size })
        }
        None => None,
    };
    let allowed = Some(flags.allowed_domain).filter(|domains| !domains.is_empty());
    let settings = server::Settings {
        database: flags.database,
        listen: flags.http,
        service: service::Settings {
            admins: flags.admin,
            allowed_domains: allowed.or(parent.clone().map(|domain| vec![domain])),
            defaults: NodeConfig::default().patched(&file.defaults)?,
            limits: file.limits,
        },
        http: http::Settings {
            map_tiles: None,
            map_attribution: None,
            xmpp_domain: flags.xmpp_domain,
            sign_in: flags
                .xmpp_client_server
                .zip(parent)
                .map(|(server, domain)| http::SignIn { server, domain }),
            public_url: None,
        },
        xmpp,
    };
    let stop = server::stop_signal()?;
    Server::start(settings).await?.run_until(stop).await
}
