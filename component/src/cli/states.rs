//! `ctxstore states` prints which values an attribute had, and for how long.

use std::io::{self, IsTerminal};
use std::time::Duration;

use clap::Args;
use ctxstore_schema::query::{State, StateBucket, StateTotal};
use ctxstore_schema::{NodeName, span};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::calendar::{CalendarFlags, TimeStyle};
use super::client::{ApiCall, Client, Remote};
use super::output::{self, ListPrinter};

const NOTHING: &str = "No states found; `ctxstore fields NODE` lists the attributes.";
const PAGE_STATES: usize = 10_000;

#[derive(Args)]
pub(super) struct StatesFlags {
    /// A leaf
    node: NodeName,
    /// The attribute that holds the state [default: value]
    #[arg(long, value_name = "NAME")]
    attribute: Option<String>,
    #[command(flatten)]
    calendar: CalendarFlags,
    /// Show only how long each value held in all
    #[arg(long, conflicts_with = "bucket")]
    totals: bool,
    #[command(flatten)]
    remote: Remote,
}

/// A reply with its entries as they were sent.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Page {
    states: Vec<Box<RawValue>>,
    totals: Vec<Box<RawValue>>,
    buckets: Vec<Box<RawValue>>,
    next: Option<String>,
    warnings: Vec<String>,
}

pub(super) fn run(flags: StatesFlags) -> anyhow::Result<()> {
    let (call, times) = flags.calendar.apply(ApiCall::get("states").of(Some(&flags.node)))?;
    let call = call.with_some("attribute", &flags.attribute);
    let client = flags.remote.connect()?;
    let json = flags.remote.json;
    let page = if flags.totals {
        let page: Page = client.json(&call.with("limit", 1))?;
        print_totals(&page, json)?;
        page
    } else {
        let page = match flags.calendar.has_bucket() {
            true => print_buckets(&client, call, &times, json)?,
            false => print_states(&client, call, &times, json)?,
        };
        // A script gets one kind of row.
        if !json && io::stdout().is_terminal() && !page.totals.is_empty() {
            output::print("")?;
            print_totals(&page, json)?;
        }
        page
    };
    output::warn(&page.warnings);
    Ok(())
}

/// Rounded on a terminal, and in seconds elsewhere.
fn duration(seconds: f64) -> String {
    let span = Duration::try_from_secs_f64(seconds).ok().filter(|_| io::stdout().is_terminal());
    span.map_or_else(|| seconds.to_string(), span::spell)
}

/// Returns the last page, with the warnings of all.
fn print_states(client: &Client, call: ApiCall, times: &TimeStyle, json: bool) -> anyhow::Result<Page> {
    let mut printer = ListPrinter::new(["SINCE", "UNTIL", "VALUE", "DURATION"], json);
    let mut before = Page::default();
    loop {
        let mut page: Page =
            client.json(&call.clone().with("limit", PAGE_STATES).with_some("cursor", before.next))?;
        for state in &page.states {
            printer.add(state, |State { value, since, until, .. }| {
                [
                    times.instant(since),
                    times.instant(until),
                    value.to_string(),
                    duration(until.since(since).as_secs_f64()),
                ]
            })?;
        }
        before.warnings.retain(|warning| !page.warnings.contains(warning));
        page.warnings.append(&mut before.warnings);
        if page.next.is_none() {
            return printer.finish(NOTHING).map(|()| page);
        }
        before = page;
    }
}

fn print_buckets(client: &Client, call: ApiCall, times: &TimeStyle, json: bool) -> anyhow::Result<Page> {
    let page: Page = client.json(&call.with("limit", 1))?;
    let mut printer = ListPrinter::new(["TIME", "VALUE", "DURATION"], json);
    for bucket in &page.buckets {
        if json {
            output::print_json(bucket)?;
            continue;
        }
        let StateBucket { time, totals, .. } = serde_json::from_str(bucket.get())?;
        for total in totals {
            printer.push([times.bucket(time), total.value.to_string(), duration(total.seconds)])?;
        }
    }
    printer.finish(NOTHING).map(|()| page)
}

fn print_totals(page: &Page, json: bool) -> anyhow::Result<()> {
    let mut printer = ListPrinter::new(["VALUE", "TOTAL"], json);
    for total in &page.totals {
        printer.add(total, |total: StateTotal| [total.value.to_string(), duration(total.seconds)])?;
    }
    printer.finish(NOTHING)
}
