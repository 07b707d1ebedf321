//! `ctxstore access` shows and changes a node's affiliations, its subscribers and the requests to read it, and
//! says who can read it.

use clap::{Args, Subcommand};
use ctxstore_schema::{Affiliation, AffiliationEntry, NodeName, Reader, Subscription, SubscriptionState};
use jid::BareJid;
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{ApiCall, Remote};
use super::exit::Exit;
use super::output::{self, ListPrinter, or_blank};
use super::values;

#[derive(Subcommand)]
pub(super) enum AccessCommand {
    /// Show everyone and everything that can read a node or anything below it, and why
    Who {
        node: NodeName,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show who has which affiliation on a node, or your own everywhere
    List(NodeFlags),
    /// Give an account an affiliation. On a collection it reaches everything below
    Set {
        #[command(flatten)]
        target: AccountFlags,
        /// owner, publisher, publish-only, member, outcast or none
        #[arg(value_parser = values::word::<Affiliation>)]
        affiliation: Affiliation,
    },
    /// Show the subscribers of a node, or of all that you own, with their lag
    Subscribers(NodeFlags),
    /// Show who waits for your approval
    Pending(NodeFlags),
    /// Let a waiting account read
    Approve(AccountFlags),
    /// Refuse an account's request, or end its subscriptions
    Deny(AccountFlags),
}

#[derive(Args)]
pub(super) struct NodeFlags {
    node: Option<NodeName>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub(super) struct AccountFlags {
    node: NodeName,
    /// The account, such as bob@example.org
    #[arg(value_parser = values::account)]
    jid: BareJid,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(command: AccessCommand) -> anyhow::Result<()> {
    match command {
        AccessCommand::Who { node, remote } => readers(&node, &remote),
        AccessCommand::List(flags) => affiliations(&flags),
        AccessCommand::Set { target: AccountFlags { node, jid, remote }, affiliation } => {
            let call = ApiCall::patch("affiliations").of(Some(&node));
            let list: Value = remote.connect()?.send_json(&call, &json!({jid.as_str(): affiliation}))?;
            remote.done(&list, format_args!("On {node}, {jid} is now: {}.", output::word(&affiliation)))?;
            output::warn(&Option::<Vec<String>>::deserialize(&list["warnings"])?.unwrap_or_default());
            Ok(())
        }
        AccessCommand::Subscribers(flags) => subscribers(&flags, None, "Nobody subscribes."),
        AccessCommand::Pending(flags) => subscribers(&flags, Some("pending"), "Nobody waits for approval."),
        AccessCommand::Approve(target) => decide(&target, SubscriptionState::Subscribed),
        AccessCommand::Deny(target) => decide(&target, SubscriptionState::None),
    }
}

fn readers(node: &NodeName, remote: &Remote) -> anyhow::Result<()> {
    let mut printer = ListPrinter::new(["KIND", "ACCOUNT", "NODE", "ID", "WHY"], remote.json);
    for entry in remote.connect()?.page(&ApiCall::get("readers").of(Some(node)), "readers")?.entries {
        printer.add(&entry, |reader: Reader| {
            [
                output::word(&reader.kind),
                or_blank(reader.jid),
                or_blank(reader.node),
                or_blank(reader.id),
                reader.why,
            ]
        })?;
    }
    printer.finish("Nobody can read it.")
}

fn affiliations(flags: &NodeFlags) -> anyhow::Result<()> {
    let call = ApiCall::get("affiliations").of(flags.node.as_ref());
    let mut printer = ListPrinter::new(["NODE", "ACCOUNT", "AFFILIATION"], flags.remote.json);
    for entry in flags.remote.connect()?.page(&call, "affiliations")?.entries {
        printer.add(&entry, |entry: AffiliationEntry| {
            [entry.node.to_string(), entry.jid.to_string(), output::word(&entry.affiliation)]
        })?;
    }
    printer.finish("You have no affiliations.")
}

fn subscribers(flags: &NodeFlags, state: Option<&str>, nobody: &str) -> anyhow::Result<()> {
    let call = ApiCall::get("subscribers").of(flags.node.as_ref()).with_some("state", state);
    let mut printer =
        ListPrinter::new(["NODE", "SUBSCRIBER", "STATE", "SINCE", "DURABLE", "LAG"], flags.remote.json);
    for entry in flags.remote.connect()?.page(&call, "subscriptions")?.entries {
        printer.add(&entry, |entry: Subscription| {
            [
                or_blank(entry.node),
                entry.jid.to_string(),
                output::word(&entry.state),
                output::time(entry.created),
                or_blank(entry.options.durable),
                or_blank(entry.progress.map(|progress| progress.lag)),
            ]
        })?;
    }
    printer.finish(nobody)
}

/// Decides on what the account has asked for, from any of its resources. Approving a mistyped name
/// must not let a stranger in, so an account that has not asked is an error.
fn decide(AccountFlags { node, jid, remote }: &AccountFlags, state: SubscriptionState) -> anyhow::Result<()> {
    let client = remote.connect()?;
    let mut decided = 0;
    for entry in client.page(&ApiCall::get("subscribers").of(Some(node)), "subscriptions")?.entries {
        let entry: Subscription = serde_json::from_str(entry.get())?;
        if entry.jid.to_bare() == *jid {
            let decision = json!({"jid": entry.jid, "id": entry.id, "state": state});
            client.send_json::<Value>(&ApiCall::patch("subscribers").of(Some(node)), &decision)?;
            decided += 1;
        }
    }
    if decided == 0 {
        return Err(Exit::NotFound.because(format!("{jid} has not asked to subscribe to {node}")));
    }
    let verdict = if state == SubscriptionState::None { "Denied" } else { "Approved" };
    remote
        .done(&json!({"node": node, "jid": jid, "state": state}), format_args!("{verdict} {jid} on {node}."))
}
