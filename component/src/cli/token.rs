//! `ctxstore token` creates, lists and revokes tokens, and makes sign-in links.
//!
//! Each command works either on the database, which needs no token yet, or over HTTP. `StoreFlags` decides
//! which.

use std::collections::HashMap;

use anyhow::Context;
use clap::{Args, Subcommand};
use ctxstore_schema::{NewToken, NodeName, Time, TokenAccess, TokenInfo};
use jid::BareJid;
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::client::{ApiCall, Client, Remote};
use super::exit::Exit;
use super::output::{self, ExtraColumn, ListPrinter, or_blank};
use super::settings::{AddressFlags, DatabaseFlags, variable};
use super::values;
use crate::model::{Record, Token, TokenPurpose};
use crate::service::{IssuedToken, create_token_directly, revoke_token_directly};
use crate::store::{DatabaseUrl, Store};

#[derive(Subcommand)]
pub(super) enum TokenCommand {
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
        /// Give it an admin's rights. That works only on the database, so on the server's machine
        #[arg(long)]
        admin: bool,
        #[command(flatten)]
        store: StoreFlags,
    },
    /// Print a link that signs in to the web UI once, within 15 minutes
    Link {
        /// Who signs in
        #[arg(value_parser = values::account)]
        jid: BareJid,
        /// Give the session an admin's rights. That works only on the database, so on the server's machine
        #[arg(long)]
        admin: bool,
        #[command(flatten)]
        store: StoreFlags,
        #[command(flatten)]
        address: AddressFlags,
    },
    /// List tokens, without their secrets
    List {
        /// Only this account's
        #[arg(value_parser = values::account)]
        jid: Option<BareJid>,
        #[command(flatten)]
        store: StoreFlags,
    },
    /// Revoke a token with those that it made, and end their streams
    Revoke {
        /// Its id, from `token list`
        id: String,
        #[command(flatten)]
        store: StoreFlags,
    },
}

#[derive(Args)]
pub(super) struct StoreFlags {
    #[command(flatten)]
    database: DatabaseFlags,
    #[command(flatten)]
    remote: Remote,
}

impl StoreFlags {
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

    /// The client, if a token is to be made over HTTP. An admin's never is.
    fn issuer(&self, admin: bool) -> anyhow::Result<Option<Client>> {
        match (admin, self.remote.is_given()) {
            (false, _) => self.client(),
            (true, false) => Ok(None),
            (true, true) => Err(Exit::Usage.because(
                "--admin works only on the database: run this on the server, with its --config or --database in place of --url",
            )),
        }
    }
}

pub(super) fn run(command: TokenCommand) -> anyhow::Result<()> {
    match command {
        TokenCommand::Create { jid, label, subtree, access, expires, admin, store } => {
            let mut request = NewToken::default();
            request.label = label;
            request.subtree = subtree;
            request.access = access;
            request.expires = expires;
            request.admin = admin;
            create(jid, request, &store)
        }
        TokenCommand::Link { jid, admin, store, address } => link(jid, admin, &store, &address),
        TokenCommand::List { jid, store } => list(jid, &store),
        TokenCommand::Revoke { id, store } => revoke(&id, &store),
    }
}

/// Prints one field of a reply, or with `--json` all of it.
fn show(reply: &Value, field: &str, store: &StoreFlags) -> anyhow::Result<()> {
    if store.remote.json {
        return output::print_json(reply);
    }
    Ok(output::print(reply[field].as_str().with_context(|| format!("the reply has no {field}"))?)?)
}

fn create(jid: BareJid, mut request: NewToken, store: &StoreFlags) -> anyhow::Result<()> {
    if let Some(client) = store.issuer(request.admin)? {
        request.jid = Some(jid);
        let reply = client.send_json(&ApiCall::post("tokens"), &request)?;
        note_dependence(&TokenInfo::deserialize(&reply)?, request.expires);
        return show(&reply, "token", store);
    }
    let database = store.database.resolve()?;
    if matches!(&database, DatabaseUrl::Sqlite(path) if !path.exists()) {
        output::note(format_args!(
            "Creating {database}. The token works only for a server on that database."
        ));
    }
    let issued = issue(&database, jid, request, TokenPurpose::Api)?;
    let mut reply = serde_json::to_value(&issued.token.info)?;
    reply["token"] = issued.secret.into();
    show(&reply, "token", store)
}

/// A sensor whose token stops with the one that made it should not be a surprise.
fn note_dependence(token: &TokenInfo, asked_end: Option<Time>) {
    let Some(maker) = &token.made_by else { return };
    let cut = token.expires.filter(|end| asked_end != Some(*end));
    let ends = or_blank(cut.map(|end| format!("ends at {} and ", output::time(end))));
    output::note(format_args!(
        "This token {ends}is revoked with the one that made it ({maker}). One made with --database stands alone."
    ));
}

fn link(jid: BareJid, admin: bool, store: &StoreFlags, address: &AddressFlags) -> anyhow::Result<()> {
    if let Some(client) = store.issuer(admin)? {
        if client.json::<Value>(&ApiCall::get("me"))?["jid"] != jid.as_str() {
            return Err(Exit::Denied.because(format!(
                "over HTTP a link is for the token's own account; for {jid}, run this on the server with --database"
            )));
        }
        return show(&client.json(&ApiCall::post("sign-in-links"))?, "url", store);
    }
    let base = address.browser_url(&store.database)?;
    let mut request = NewToken::default();
    request.admin = admin;
    let issued = issue(&store.database.existing()?, jid, request, TokenPurpose::SignInLink)?;
    let code = issued.secret;
    let expires = issued.token.info.expires;
    show(
        &json!({"url": format!("{base}/#/sign-in?code={code}"), "code": code, "expires": expires}),
        "url",
        store,
    )
}

fn list(jid: Option<BareJid>, store: &StoreFlags) -> anyhow::Result<()> {
    let tokens: Vec<Box<RawValue>> = match store.client()? {
        Some(client) => client.page(&ApiCall::get("tokens").with_some("jid", jid), "tokens")?.entries,
        None => {
            let mut tokens = stored(&store.database.existing()?)?;
            tokens.retain(|token| jid.as_ref().is_none_or(|jid| token.info.jid == *jid));
            tokens.sort_by_key(|token| token.info.created);
            tokens.iter().map(|token| to_raw_value(&token.info)).collect::<Result<_, _>>()?
        }
    };
    let header = ["ID", "ACCOUNT", "ADMIN", "ACCESS", "SUBTREE", "CREATED", "EXPIRES", "LABEL"];
    let mut printer = ListPrinter::new(header, store.remote.json).with_extra(ExtraColumn {
        index: 2,
        is_usual: |cell| cell == "no",
        shown: false,
    });
    for token in &tokens {
        printer.add(token, |token: TokenInfo| {
            [
                token.id,
                token.jid.to_string(),
                if token.admin { "yes" } else { "no" }.to_owned(),
                output::word(&token.access),
                or_blank(token.subtree),
                output::time(token.created),
                or_blank(token.expires.map(output::time)),
                or_blank(token.label),
            ]
        })?;
    }
    printer.finish("There are no tokens.")
}

fn revoke(id: &str, store: &StoreFlags) -> anyhow::Result<()> {
    let before: Vec<TokenInfo> = if let Some(client) = store.client()? {
        // A limited token may revoke itself, but list none. It has made none either.
        let listed = client.page(&ApiCall::get("tokens"), "tokens").map_or(Vec::new(), |page| page.entries);
        client.call(&ApiCall::delete("tokens").of(Some(&id.parse()?)))?;
        listed.iter().map(|token| serde_json::from_str(token.get())).collect::<Result<_, _>>()?
    } else {
        let database = store.database.existing()?;
        let tokens = stored(&database)?;
        if tokens.iter().all(|token| token.info.id != id) {
            return Err(Exit::NotFound.because("no token has this id; see `ctxstore token list`"));
        }
        revoke_stored(&database, id)?;
        tokens.iter().map(|token| token.info.clone()).collect()
    };
    let dependents = dependents(&before, id);
    if !dependents.is_empty() {
        output::note("These were made with it, and are revoked too:");
    }
    for token in dependents {
        let label = or_blank(token.label.as_ref().map(|label| format!(" ({label})")));
        output::note_entry(format_args!("{} of {}{label}", token.id, token.jid));
    }
    Ok(())
}

/// The tokens that the one with this id made, directly or through others.
fn dependents<'a>(tokens: &'a [TokenInfo], id: &'a str) -> Vec<&'a TokenInfo> {
    let mut by_maker: HashMap<_, Vec<_>> = HashMap::new();
    tokens.iter().for_each(|token| by_maker.entry(token.made_by.as_deref()).or_default().push(token));
    let (mut found, mut makers) = (Vec::new(), vec![id]);
    while let Some(maker) = makers.pop() {
        for token in by_maker.remove(&Some(maker)).unwrap_or_default() {
            makers.push(&token.id);
            found.push(token);
        }
    }
    found
}

#[tokio::main(flavor = "current_thread")]
async fn issue(
    database: &DatabaseUrl,
    jid: BareJid,
    request: NewToken,
    purpose: TokenPurpose,
) -> anyhow::Result<IssuedToken> {
    let creating = async {
        create_token_directly(&Store::open_beside_server(database).await?, jid, request, purpose).await
    };
    let issued = creating.await.with_context(|| format!("cannot use {database}"))?;
    issued.map_err(|error| Exit::BadInput.because(error))
}

#[tokio::main(flavor = "current_thread")]
async fn revoke_stored(database: &DatabaseUrl, id: &str) -> anyhow::Result<()> {
    let revoking = async { revoke_token_directly(&Store::open_beside_server(database).await?, id).await };
    revoking.await.with_context(|| format!("cannot use {database}"))
}

/// The tokens that have not expired.
#[tokio::main(flavor = "current_thread")]
async fn stored(database: &DatabaseUrl) -> anyhow::Result<Vec<std::sync::Arc<Token>>> {
    let mut tokens = Vec::new();
    let now = Time::now();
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
