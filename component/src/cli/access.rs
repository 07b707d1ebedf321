//! `ctxstore access`: affiliations, subscribers and requests to read.

use clap::{Args, Subcommand};
use ctxstore_schema::{Affiliation, AffiliationEntry, NodeName, Subscription, SubscriptionState};
use jid::BareJid;
use serde_json::{Value, json};

use super::client::{Call, Remote};
use super::exit::Exit;
use super::output::{self, Listing, or_blank};
use super::values;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show who has which affiliation on a node, or your own everywhere
    List(Scope),
    /// Give an account an affiliation. On a collection it reaches everything below
    Set {
        #[command(flatten)]
        target: Target,
        /// owner, publisher, publish-only, member, outcast or none
        #[arg(value_parser = values::word::<Affiliation>)]
        affiliation: Affiliation,
    },
    /// Show the subscribers of a node, or of all that you own, with their lag
    Subscribers(Scope),
    /// Show who waits for your approval
    Pending(Scope),
    /// Let a waiting account read
    Approve(Target),
    /// Refuse an account's request, or end its subscriptions
    Deny(Target),
}

#[derive(Args)]
pub(super) struct Scope {
    node: Option<NodeName>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub(super) struct Target {
    node: NodeName,
    /// The account, such as bob@example.org
    #[arg(value_parser = values::account)]
    jid: BareJid,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::List(scope) => affiliations(&scope),
        Command::Set { target: Target { node, jid, remote }, affiliation } => {
            let call = Call::patch("affiliations").of(Some(&node));
            let list: Value = remote.connect()?.send_json(&call, &json!({jid.as_str(): affiliation}))?;
            remote.done(&list, format_args!("On {node}, {jid} is now: {}.", output::word(&affiliation)))
        }
        Command::Subscribers(scope) => subscribers(&scope, None, "Nobody subscribes."),
        Command::Pending(scope) => subscribers(&scope, Some("pending"), "Nobody waits for approval."),
        Command::Approve(target) => decide(&target, SubscriptionState::Subscribed),
        Command::Deny(target) => decide(&target, SubscriptionState::None),
    }
}

fn affiliations(scope: &Scope) -> anyhow::Result<()> {
    let call = Call::get("affiliations").of(scope.node.as_ref());
    let mut listing = Listing::new(["NODE", "ACCOUNT", "AFFILIATION"], scope.remote.json);
    for entry in scope.remote.connect()?.page(&call, "affiliations")?.entries {
        listing.add(&entry, |entry: AffiliationEntry| {
            [entry.node.to_string(), entry.jid.to_string(), output::word(&entry.affiliation)]
        })?;
    }
    listing.finish("You have no affiliations.")
}

fn subscribers(scope: &Scope, state: Option<&str>, nobody: &str) -> anyhow::Result<()> {
    let call = Call::get("subscribers").of(scope.node.as_ref()).with_some("state", state);
    let mut listing =
        Listing::new(["NODE", "SUBSCRIBER", "STATE", "SINCE", "DURABLE", "LAG"], scope.remote.json);
    for entry in scope.remote.connect()?.page(&call, "subscriptions")?.entries {
        listing.add(&entry, |entry: Subscription| {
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
    listing.finish(nobody)
}

/// Decides on what the account has asked for, from any of its resources. Approving a mistyped name
/// must not let a stranger in, so an account that has not asked is an error.
fn decide(Target { node, jid, remote }: &Target, state: SubscriptionState) -> anyhow::Result<()> {
    let (client, mut decided) = (remote.connect()?, 0);
    for entry in client.page(&Call::get("subscribers").of(Some(node)), "subscriptions")?.entries {
        let entry: Subscription = serde_json::from_str(entry.get())?;
        if entry.jid.to_bare() == *jid {
            let decision = json!({"jid": entry.jid, "id": entry.id, "state": state});
            client.send_json::<Value>(&Call::patch("subscribers").of(Some(node)), &decision)?;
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
