//! `ctxstore migrate` copies an XEP-0060 service into a running store.
//!
//! It reads the service as an ordinary XMPP account and changes nothing there. It writes through the HTTP API, one node
//! after another: `plan` decides what the node is to be, `rights` and `items` fill it.

mod items;
mod plan;
mod rights;
mod source;

use std::collections::{BTreeSet, VecDeque};
use std::path::PathBuf;

use clap::Args;
use ctxstore_schema::{NodeInfo, NodeName};
use indicatif::ProgressBar;
use jid::{BareJid, Jid};
use serde::{Deserialize, Serialize};

use self::plan::Plan;
use self::source::Source;
use super::client::{ApiCall, ApiError, Client, Remote};
use super::exit::Exit;
use super::{output, settings, values};

#[derive(Args)]
pub(super) struct Migrate {
    /// The service to copy, such as pubsub.example.org
    service: Jid,
    /// The XMPP account that reads it. Its password is in CTXSTORE_XMPP_PASSWORD
    #[arg(long, value_parser = values::account)]
    jid: BareJid,
    /// The account's server [default: as the DNS has it]
    #[arg(long, value_name = "HOST:PORT")]
    server: Option<String>,
    /// That server's certificate, as PEM: no other is accepted, and its names and dates do not matter
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// Leave a node open even if the account may not see who is banned from it
    #[arg(long)]
    keep_open: bool,
    /// Read everything and tell what would be copied, but write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Default, Serialize)]
struct Report {
    dry_run: bool,
    /// What was new or had changed.
    nodes: u64,
    items: u64,
    affiliations: u64,
    subscriptions: u64,
    not_copied: Vec<Omission>,
}

#[derive(Serialize)]
struct Omission {
    node: String,
    what: String,
}

#[derive(Deserialize)]
struct Me {
    jid: BareJid,
    admin: bool,
}

struct Migration<'a> {
    flags: &'a Migrate,
    source: Source,
    store: Client,
    me: BareJid,
    bar: ProgressBar,
    report: Report,
}

pub(super) fn run(flags: &Migrate) -> anyhow::Result<()> {
    let password = settings::secret(None, "CTXSTORE_XMPP_PASSWORD")?.ok_or_else(|| {
        Exit::Usage.because(format!("put the password of {} in CTXSTORE_XMPP_PASSWORD", flags.jid))
    })?;
    let server = settings::client_port(flags.server.as_deref(), flags.cert.as_deref())
        .map_err(|error| Exit::Usage.because(format!("{error:#}")))?;
    let store = flags.remote.connect()?;
    let me: Me = store.json(&ApiCall::get("me"))?;
    if !me.admin {
        return Err(
            Exit::Denied.because("migrating takes an admin's token: ctxstore token create JID --admin")
        );
    }
    let mut source = Source::open(&server, &flags.jid, &password, flags.service.clone())?;
    let names = source.nodes(None)?.map_err(|refusal| {
        Exit::Denied.because(format!("{} does not list its nodes: {refusal}", flags.service))
    })?;
    let bar = output::progress("Copying", "nodes and items", Some(names.len() as u64));
    let report = Report { dry_run: flags.dry_run, ..Report::default() };
    let mut migration = Migration { flags, source, store, me: me.jid, bar, report };
    let outcome = migration.copy_all(names);
    migration.bar.finish_and_clear();
    migration.report.print(&flags.remote)?;
    outcome
}

impl Migration<'_> {
    fn copy_all(&mut self, names: Vec<String>) -> anyhow::Result<()> {
        let mut seen = BTreeSet::new();
        let mut waiting = VecDeque::from(names);
        while let Some(name) = waiting.pop_front() {
            if seen.insert(name.clone()) {
                let outcome = self.copy(&name, &mut waiting);
                self.tolerate(&name, "the node", outcome)?;
            }
            self.bar.inc(1);
        }
        Ok(())
    }

    fn copy(&mut self, name: &str, waiting: &mut VecDeque<String>) -> anyhow::Result<()> {
        let described = self.source.describe(name)?;
        if described.is_collection {
            // Here a collection's affiliations reach the nodes in it, which would open them.
            self.omit(name, "the collection itself; the nodes in it go to the root");
            let children = self.source.nodes(Some(name))?;
            let children = self.or_omit(name, "the nodes in it", children).unwrap_or_default();
            self.bar.inc_length(children.len() as u64);
            waiting.extend(children);
            return Ok(());
        }
        let name: NodeName = name.parse()?;
        let plan = Plan::of(self, &name, &described)?;
        let here = self.find::<NodeInfo>(&ApiCall::get("nodes").of(Some(&name)))?;
        let Some(may_grant) = plan.apply(self, &name, here.as_ref())? else { return Ok(()) };
        // Bans come before the items, and subscribers after them, so that nobody is sent the history.
        let is_there = here.is_some() || !self.flags.dry_run;
        rights::copy_affiliations(self, &name, &plan, is_there, may_grant)?;
        if plan.holds_items {
            items::copy(self, &name, &plan, here.is_some())?;
        }
        if may_grant {
            rights::copy_subscriptions(self, &name, is_there)?;
        }
        Ok(())
    }

    /// What the store has, or `None`.
    fn find<T: serde::de::DeserializeOwned>(&self, call: &ApiCall) -> anyhow::Result<Option<T>> {
        match self.store.json(call) {
            Err(error) if Exit::of(&error) == Exit::NotFound => Ok(None),
            found => found.map(Some),
        }
    }

    /// Does nothing in a dry run.
    fn write(&self, call: ApiCall, body: &impl Serialize) -> anyhow::Result<()> {
        if self.flags.dry_run {
            return Ok(());
        }
        self.store.send_json::<serde::de::IgnoredAny>(&call, body).map(drop)
    }

    fn omit(&mut self, node: &str, what: impl ToString) {
        self.report.not_copied.push(Omission { node: node.to_owned(), what: what.to_string() });
    }

    fn or_omit<T>(&mut self, node: &str, what: &str, answer: source::Answer<T>) -> Option<T> {
        answer.inspect_err(|refusal| self.omit(node, format!("{what}: the service says {refusal}"))).ok()
    }

    /// Lists what the store will not take, and goes on. Any other failure ends the run.
    fn tolerate<T>(
        &mut self,
        node: &str,
        what: &str,
        outcome: anyhow::Result<T>,
    ) -> anyhow::Result<Option<T>> {
        let is_refusal = |error: &anyhow::Error| {
            error.is::<ctxstore_schema::Invalid>()
                || error
                    .downcast_ref::<ApiError>()
                    .is_some_and(|error| matches!(error.status, 400 | 403..=407 | 409..=422))
        };
        match outcome {
            Err(error) if is_refusal(&error) => {
                self.omit(node, format!("{what}: {error}"));
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

impl Report {
    fn print(&self, remote: &Remote) -> anyhow::Result<()> {
        for Omission { node, what } in self.not_copied.iter().filter(|_| !remote.json) {
            output::print(output::one_line(&format!("{node}: not copied: {what}")))?;
        }
        let words = format!(
            "{} {}, {}, {} and {}.",
            if self.dry_run { "Would copy" } else { "Copied" },
            output::count(self.nodes, "node"),
            output::count(self.items, "item"),
            output::count(self.affiliations, "affiliation"),
            output::count(self.subscriptions, "subscription"),
        );
        remote.done(self, words)
    }
}
