//! `ctxstore fields` lists the attributes that items have.

use clap::Args;
use ctxstore_schema::query::Field;
use ctxstore_schema::{NodeName, Time};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::client::{ApiCall, Remote};
use super::output::{self, ListPrinter, or_blank};
use super::values;

#[derive(Args)]
pub(super) struct FieldsFlags {
    /// A node, or a collection with everything below it [default: all you may read]
    node: Option<NodeName>,
    /// Only items observed since then: 2h, 7d, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    since: Option<Time>,
    /// Only items observed before then
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    until: Option<Time>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Deserialize)]
struct Reply {
    fields: Vec<Box<RawValue>>,
    truncated: bool,
}

pub(super) fn run(flags: FieldsFlags) -> anyhow::Result<()> {
    let call = ApiCall::get("fields").of(flags.node.as_ref());
    let reply: Reply = flags
        .remote
        .connect()?
        .json(&call.with_some("since", flags.since).with_some("until", flags.until))?;
    let mut printer =
        ListPrinter::new(["NAME", "TYPE", "ITEMS", "MIN", "MAX", "SEEN", "LAST"], flags.remote.json);
    for field in &reply.fields {
        printer.add(field, |field: Field| {
            let types: Vec<_> = field.types.iter().map(output::word).collect();
            let [min, max] = [field.min, field.max].map(|number| or_blank(number.map(output::number)));
            [
                field.name,
                types.join(","),
                field.count.to_string(),
                min,
                max,
                output::time(field.last_seen),
                or_blank(field.last),
            ]
        })?;
    }
    printer.finish("No attributes found.")?;
    if reply.truncated {
        output::note("There are more; name a node further down, or a shorter time.");
    }
    Ok(())
}
