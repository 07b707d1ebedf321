//! `ctxstore account` shows an admin all that an account holds, and removes it.

use clap::{Args, Subcommand};
use ctxstore_schema::{AccountInfo, AccountRemoval, NodeName};
use jid::BareJid;
use serde::Deserialize;
use serde_json::Value;

use super::client::{ApiCall, Remote};
use super::consent::Consent;
use super::output::{self, ListPrinter, or_blank};
use super::values;

#[derive(Subcommand)]
pub(super) enum AccountCommand {
    /// List an account's tokens, affiliations, subscriptions, processors and directory entries
    Show(AccountFlags),
    /// Take all of that away in one step. What the account published stays
    Remove {
        /// Who gets the nodes that only it owns [default: you]
        #[arg(long, value_name = "JID", value_parser = values::account)]
        to: Option<BareJid>,
        #[command(flatten)]
        consent: Consent,
        #[command(flatten)]
        account: AccountFlags,
    },
}

#[derive(Args)]
pub(super) struct AccountFlags {
    /// The account, such as bob@example.org
    #[arg(value_parser = values::account)]
    jid: BareJid,
    #[command(flatten)]
    remote: Remote,
}

impl AccountFlags {
    fn call(&self, call: ApiCall) -> anyhow::Result<ApiCall> {
        Ok(call.of(Some(&self.jid.as_str().parse::<NodeName>()?)))
    }
}

pub(super) fn run(command: AccountCommand) -> anyhow::Result<()> {
    match command {
        AccountCommand::Show(account) => show(&account),
        AccountCommand::Remove { to, consent, account } => remove(&account, to, &consent),
    }
}

fn show(flags: &AccountFlags) -> anyhow::Result<()> {
    let reply: Value = flags.remote.connect()?.json(&flags.call(ApiCall::get("accounts"))?)?;
    if flags.remote.json {
        return output::print_json(&reply);
    }
    let mut printer = ListPrinter::new(["KIND", "NAME", "DETAIL"], false);
    holdings(&AccountInfo::deserialize(&reply)?).into_iter().try_for_each(|row| printer.push(row))?;
    printer.finish(&format!("{} holds nothing.", flags.jid))
}

fn remove(flags: &AccountFlags, to: Option<BareJid>, consent: &Consent) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let jid = &flags.jid;
    if consent.is_needed() {
        let account: AccountInfo = client.json(&flags.call(ApiCall::get("accounts"))?)?;
        let rows = holdings(&account);
        output::note(format_args!("{jid} holds{}", if rows.is_empty() { " nothing." } else { ":" }));
        rows.iter().for_each(|row| output::note_entry(row.join("  ").trim_end()));
        let heir = to.as_ref().map_or("you", |heir| heir.as_str());
        let question = match account.sole_owner_of.len() as u64 {
            0 => format!("Remove {jid}?"),
            nodes => format!("Remove {jid}, and hand {} to {heir}?", output::count(nodes, "node")),
        };
        consent.ask(&question, "nothing was removed")?;
    }
    let reply: Value = client.json(&flags.call(ApiCall::delete("accounts"))?.with_some("to", to))?;
    let removal = AccountRemoval::deserialize(&reply)?;
    flags.remote.done(&reply, summary(&removal))?;
    output::warn(&removal.warnings);
    Ok(())
}

/// A row of kind, name and detail for each thing that the account holds.
fn holdings(account: &AccountInfo) -> Vec<[String; 3]> {
    let mut rows = Vec::new();
    let mut add = |kind: &str, name: String, detail: String| rows.push([kind.to_owned(), name, detail]);
    if account.admin {
        add("admin", account.jid.to_string(), "by the server's settings".to_owned());
    }
    for token in &account.tokens {
        let words = [
            Some(if token.admin { "admin".to_owned() } else { output::word(&token.access) }),
            token.subtree.as_ref().map(|node| format!("in {node}")),
            (token.jid != account.jid).then(|| format!("made for {}", token.jid)),
            token.label.as_ref().map(|label| format!("({label})")),
        ];
        add("token", token.id.clone(), words.into_iter().flatten().collect::<Vec<_>>().join(" "));
    }
    for entry in &account.affiliations {
        add("affiliation", entry.node.to_string(), output::word(&entry.affiliation));
    }
    for entry in &account.subscriptions {
        let durable = or_blank(entry.options.durable.as_ref().map(|name| format!(" ({name})")));
        add("subscription", or_blank(entry.node.as_ref()), output::word(&entry.state) + &durable);
    }
    account.processors.iter().for_each(|name| add("processor", name.clone(), String::new()));
    account.directory_entries.iter().for_each(|name| add("entry", name.clone(), String::new()));
    account.sole_owner_of.iter().for_each(|node| add("sole-owner", node.to_string(), String::new()));
    rows
}

fn summary(AccountRemoval { account, handed_to, .. }: &AccountRemoval) -> String {
    let count = |number: usize, noun| (number > 0).then(|| output::count(number as u64, noun));
    let gone = [
        count(account.tokens.len(), "token"),
        count(account.affiliations.len(), "affiliation"),
        count(account.subscriptions.len(), "subscription"),
        count(account.processors.len(), "processor"),
        count(account.directory_entries.len(), "directory registration"),
    ];
    let gone: Vec<_> = gone.into_iter().flatten().collect();
    if gone.is_empty() {
        return format!("Removed {}, which held nothing that `account show` lists.", account.jid);
    }
    let handed =
        count(account.sole_owner_of.len(), "node").map(|nodes| format!(" Handed {nodes} to {handed_to}."));
    format!("Removed {} with {}.{}", account.jid, gone.join(", "), or_blank(handed))
}
