//! `ctxstore audit` lists the audit trail of a node or of the whole store.

use clap::Args;
use ctxstore_schema::audit::AuditEntry;
use ctxstore_schema::{NodeName, Time};
use jid::BareJid;

use super::client::{ApiCall, Remote};
use super::output::{self, ListPrinter, or_blank};
use super::values;

#[derive(Args)]
pub(super) struct Audit {
    /// A node that you own, with everything below it [default, for admins: the whole store]
    node: Option<NodeName>,
    /// Only what happened since then: 2h, 7d, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    since: Option<Time>,
    /// Only what happened before then
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    until: Option<Time>,
    /// Only what this account did, or what concerned it
    #[arg(long, value_name = "JID", value_parser = values::account)]
    account: Option<BareJid>,
    /// Only this action, such as read, refused, affiliate, configure or delete
    #[arg(long)]
    action: Option<String>,
    /// The most entries to show
    #[arg(long, short = 'n', value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Show all that match
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(flags: Audit) -> anyhow::Result<()> {
    let call = ApiCall::get("audit").of(flags.node.as_ref());
    let call = call.with_some("since", flags.since).with_some("until", flags.until);
    let call = call.with_some("jid", flags.account).with_some("action", flags.action);
    let limit = (!flags.all).then_some(flags.limit as usize);
    let header = ["TIME", "ACCOUNT", "ACTION", "NODE", "VIA", "COUNT", "DETAILS"];
    let mut printer = ListPrinter::new(header, flags.remote.json);
    let listed = flags.remote.connect()?.each(&call, "entries", limit, |entry| {
        printer.add(entry, |entry: AuditEntry| {
            [
                output::time(entry.time),
                or_blank(entry.jid.as_ref()),
                entry.action.clone(),
                or_blank(entry.node.as_ref()),
                output::word(&entry.via),
                entry.count.to_string(),
                details(&entry),
            ]
        })
    })?;
    printer.finish("No entries found.")?;
    if listed.more {
        output::note(format_args!("These are the newest {}; --limit or --all shows more.", flags.limit));
    }
    Ok(())
}

/// The fields that have no column, as `KEY=VALUE`.
fn details(entry: &AuditEntry) -> String {
    let mut words = Vec::from_iter(entry.subject.as_ref().map(|jid| format!("subject={jid}")));
    for (key, value) in entry.details.iter().filter(|(_, value)| !value.is_null()) {
        words.push(format!("{key}={}", value.as_str().map_or_else(|| value.to_string(), str::to_owned)));
    }
    words.extend(entry.until.map(|time| format!("until={}", output::time(time))));
    words.extend(entry.token.as_ref().map(|id| format!("token={id}")));
    words.join(" ")
}
