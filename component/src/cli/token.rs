//! `ctxstore token`: on the database, which needs no token yet, or over HTTP.

use anyhow::Context;
use clap::{Args, Subcommand};
use ctxstore_schema::{NewToken, NodeName, Time, TokenAccess, TokenInfo};
use jid::BareJid;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::client::{Call, Client, Remote};
use super::exit::Exit;
use super::output::{self, Listing, or_blank};
use super::settings::{AddressFlags, DatabaseFlags, variable};
use super::values;
use crate::model::{Key, Record, Step, Token, TokenPurpose};
use crate::service::{IssuedToken, issue_token};
use crate::store::{DatabaseUrl, Store};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Print a new token, and nothing else
    Create {
        /// Whose it is, such as alice@example.org
        #[arg(value_parser = values::account)]
        jid: BareJid,
        /// What it is for
        #[arg(long, value_name = "TEXT")]
        label: Option<String>,
        /// Limit it to this node and those below
        #[arg(long, value_name = "NODE")]
        subtree: Option<NodeName>,
        /// full, read or publish
        #[arg(long, default_value = "full", value_parser = values::word::<TokenAccess>)]
        access: TokenAccess,
        /// When it stops working: a span such as 30d, or a time
        #[arg(long, value_name = "WHEN", value_parser = values::future)]
        expires: Option<Time>,
        #[command(flatten)]
        place: Place,
    },
    /// Print a link that signs in to the web UI once, within 15 minutes
    Link {
        /// Who signs in
        #[arg(value_parser = values::account)]
        jid: BareJid,
        #[command(flatten)]
        place: Place,
        #[command(flatten)]
        address: AddressFlags,
    },
    /// List tokens, without their secrets
    List {
        /// Only this account's
        #[arg(value_parser = values::account)]
        jid: Option<BareJid>,
        #[command(flatten)]
        place: Place,
    },
    /// Revoke a token, and end its streams
    Revoke {
        /// Its id, from `token list`
        id: String,
        #[command(flatten)]
        place: Place,
    },
}

#[derive(Args)]
pub(super) struct Place {
    #[command(flatten)]
    database: DatabaseFlags,
    #[command(flatten)]
    remote: Remote,
}

impl Place {
    /// The client, if the command is to go over HTTP. Flags decide; among variables the database wins.
    fn client(&self) -> anyhow::Result<Option<Client>> {
        let has_database = variable("CTXSTORE_DATABASE").or(variable("CTXSTORE_CONFIG")).is_some();
        match (self.remote.is_given(), self.database.are_given()) {
            (true, true) => Err(Exit::Usage.because("give either --url or a database, not both")),
            (true, false) => self.remote.connect().map(Some),
            (false, false) if !has_database && Remote::is_in_environment() => self.remote.connect().map(Some),
            (false, _) => Ok(None),
        }
    }
}

pub(super) fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Create { jid, label, subtree, access, expires, place } => {
            let mut request = NewToken::default();
            (request.label, request.subtree, request.access, request.expires) =
                (label, subtree, access, expires);
            create(jid, request, &place)
        }
        Command::Link { jid, place, address } => link(jid, &place, &address),
        Command::List { jid, place } => list(jid, &place),
        Command::Revoke { id, place } => revoke(&id, &place),
    }
}

/// Prints one field of a reply, or with `--json` all of it.
fn show(reply: &Value, field: &str, place: &Place) -> anyhow::Result<()> {
    if place.remote.json {
        return output::print_json(reply);
    }
    Ok(output::print(reply[field].as_str().with_context(|| format!("the reply has no {field}"))?)?)
}

fn create(jid: BareJid, mut request: NewToken, place: &Place) -> anyhow::Result<()> {
    if let Some(client) = place.client()? {
        request.jid = Some(jid);
        return show(&client.send_json(&Call::post("tokens"), &request)?, "token", place);
    }
    let database = place.database.resolve()?;
    if matches!(&database, DatabaseUrl::Sqlite(path) if !path.exists()) {
        output::note(format_args!(
            "Creating {database}. The token works only for a server on that database."
        ));
    }
    let issued = issue(&database, jid, request, TokenPurpose::Api)?;
    let mut reply = serde_json::to_value(&issued.token.info)?;
    reply["token"] = issued.secret.into();
    show(&reply, "token", place)
}

fn link(jid: BareJid, place: &Place, address: &AddressFlags) -> anyhow::Result<()> {
    if let Some(client) = place.client()? {
        if client.json::<Value>(&Call::get("me"))?["jid"] != jid.as_str() {
            return Err(Exit::Denied.because(format!(
                "over HTTP a link is for the token's own account; for {jid}, run this on the server with --database"
            )));
        }
        return show(&client.json(&Call::post("sign-in-links"))?, "url", place);
    }
    let base = address.browser_url(&place.database)?;
    let issued = issue(&place.database.existing()?, jid, NewToken::default(), TokenPurpose::SignInLink)?;
    let (code, expires) = (issued.secret, issued.token.info.expires);
    show(
        &json!({"url": format!("{base}/#/sign-in?code={code}"), "code": code, "expires": expires}),
        "url",
        place,
    )
}

fn list(jid: Option<BareJid>, place: &Place) -> anyhow::Result<()> {
    let tokens: Vec<Box<RawValue>> = match place.client()? {
        Some(client) => client.page(&Call::get("tokens").with_some("jid", jid), "tokens")?.entries,
        None => {
            let mut tokens = stored(&place.database.existing()?)?;
            tokens.retain(|token| jid.as_ref().is_none_or(|jid| token.info.jid == *jid));
            tokens.sort_by_key(|token| token.info.created);
            tokens.iter().map(|token| to_raw_value(&token.info)).collect::<Result<_, _>>()?
        }
    };
    let header = ["ID", "ACCOUNT", "ACCESS", "SUBTREE", "CREATED", "EXPIRES", "LABEL"];
    let mut listing = Listing::new(header, place.remote.json);
    for token in &tokens {
        listing.add(token, |token: TokenInfo| {
            [
                token.id,
                token.jid.to_string(),
                output::word(&token.access),
                or_blank(token.subtree),
                output::time(token.created),
                or_blank(token.expires.map(output::time)),
                or_blank(token.label),
            ]
        })?;
    }
    listing.finish("There are no tokens.")
}

fn revoke(id: &str, place: &Place) -> anyhow::Result<()> {
    if let Some(client) = place.client()? {
        return client.call(&Call::delete("tokens").of(Some(&id.parse()?))).map(drop);
    }
    let database = place.database.existing()?;
    let token = stored(&database)?.into_iter().find(|token| token.info.id == id);
    let token =
        token.ok_or_else(|| Exit::NotFound.because("no token has this id; see `ctxstore token list`"))?;
    amend(&database, Step::Remove(Key::Token(token.hash.clone())))
}

fn issue(
    database: &DatabaseUrl,
    jid: BareJid,
    request: NewToken,
    purpose: TokenPurpose,
) -> anyhow::Result<IssuedToken> {
    let issued = issue_token(jid, request, purpose).map_err(|error| Exit::BadInput.because(error))?;
    amend(database, Step::Put(Record::Token(issued.token.clone())))?;
    Ok(issued)
}

#[tokio::main(flavor = "current_thread")]
async fn amend(database: &DatabaseUrl, step: Step) -> anyhow::Result<()> {
    let amended = async { Store::open_beside_server(database).await?.write_records(&[step]).await };
    amended.await.with_context(|| format!("cannot use {database}"))
}

/// The tokens that have not expired.
#[tokio::main(flavor = "current_thread")]
async fn stored(database: &DatabaseUrl) -> anyhow::Result<Vec<std::sync::Arc<Token>>> {
    let (mut tokens, now) = (Vec::new(), Time::now());
    let keep = |record| match record {
        Record::Token(token) if !token.has_expired(now) => tokens.push(token),
        _ => {}
    };
    let read = async {
        Store::open_beside_server(database).await?.reader().await?.each_record("token/", keep).await
    };
    read.await.with_context(|| format!("cannot use {database}"))?;
    Ok(tokens)
}
