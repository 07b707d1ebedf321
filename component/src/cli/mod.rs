//! The command line: it parses the flags, runs one command, and turns its error into an exit code.
//!
//! Most commands are clients of the HTTP API. Only `serve`, `backup`, `restore`, `compact`, `doctor` and `token` open
//! the database. A command's result goes to standard output, and everything else to standard error. The doc
//! comments on clap's types are the help text.

mod access;
mod account;
mod alert;
mod audit;
mod backup;
mod calendar;
mod chart;
mod client;
mod compact;
mod configure;
mod consent;
mod delete;
mod device;
mod doctor;
mod exit;
mod export;
mod fields;
mod files;
mod import;
mod items;
mod migrate;
mod nodes;
mod output;
mod processor;
mod publish;
mod rename;
mod sender;
mod series;
mod serve;
mod settings;
mod sheet;
mod states;
mod time_warnings;
mod token;
mod values;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use exit::Exit;

const FIRST_STEPS: &str = "First steps:
  ctxstore serve &
  export CTXSTORE_TOKEN=$(ctxstore token create admin@localhost --admin)
  ctxstore publish home/kitchen/temp 21.5
  ctxstore search home --since 2h
  ctxstore configure home --private

Exit codes: 0 done, 1 failed, 2 wrong flags or settings, 3 not found, 4 not allowed,
5 store unavailable, 6 bad input, 7 conflict";

/// A context store: readings, events and pictures, over XMPP and HTTP
#[derive(Parser)]
#[command(name = "ctxstore", version, max_term_width = 110, after_help = FIRST_STEPS)]
enum CliCommand {
    /// Run the store
    Serve(settings::ServerFlags),
    /// List nodes with their latest values
    Nodes(nodes::List),
    /// Create a node
    Create(configure::Create),
    /// Show or change a node's settings
    Configure(configure::ConfigureFlags),
    /// Rename a node or a subtree; its history, access and devices follow
    Rename(rename::Rename),
    /// Delete or erase a node, or its items
    Delete(delete::Delete),
    /// Publish a value, a file or standard input
    Publish(publish::PublishFlags),
    /// Print an item's content, or with --json the item
    Get(items::Get),
    /// Find items, newest first
    Search(items::Search),
    /// Summarise a number over time, as a table, CSV or a chart
    Series(series::SeriesFlags),
    /// Show which values an attribute had, and for how long
    States(states::StatesFlags),
    /// List the attributes that items have
    Fields(fields::FieldsFlags),
    /// Print items as they are published
    Watch(watch::Watch),
    /// Publish a log in CSV, NDJSON or SenML; a second run adds nothing
    Import(import::Import),
    /// Copy an XMPP pubsub service in; a second run adds what is new
    Migrate(migrate::Migrate),
    /// Write items as NDJSON or CSV, oldest first
    Export(export::ExportFlags),
    /// Give a sensor a token of its own, with lines to paste
    #[command(subcommand)]
    Device(device::DeviceCommand),
    /// Decide who may read and publish
    #[command(subcommand)]
    Access(access::AccessCommand),
    /// For admins: show what an account holds, or remove it
    #[command(subcommand)]
    Account(account::AccountCommand),
    /// Show who changed, deleted and read what, newest first
    Audit(audit::Audit),
    /// Be told when a node meets a condition or falls silent
    #[command(subcommand)]
    Alert(alert::AlertCommand),
    /// Declare and inspect routes, groups and bridges
    #[command(subcommand)]
    Processor(processor::ProcessorCommand),
    /// Create, list and revoke tokens
    #[command(subcommand)]
    Token(token::TokenCommand),
    /// Copy the whole store to a file, also while it runs
    Backup(backup::Backup),
    /// Fill an empty database from a backup
    Restore(backup::Restore),
    /// Seal all history now, and give the free room back
    Compact(compact::Compact),
    /// Check the settings, the data, the disk, the backups and the links; takes the flags of serve
    Doctor(doctor::Doctor),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    ManualPages { folder: std::path::PathBuf },
}

/// Runs the command line.
pub fn main() -> ExitCode {
    match run(CliCommand::parse()) {
        Err(error) if !exit::is_closed_pipe(&error) => {
            output::note(format_args!("ctxstore: {error:#}"));
            ExitCode::from(Exit::of(&error) as u8)
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run(command: CliCommand) -> anyhow::Result<()> {
    match command {
        CliCommand::Serve(flags) => serve::run(&flags),
        CliCommand::Nodes(flags) => nodes::list(flags),
        CliCommand::Create(flags) => configure::create(flags),
        CliCommand::Configure(flags) => configure::configure(flags),
        CliCommand::Rename(flags) => rename::run(flags),
        CliCommand::Delete(flags) => delete::run(flags),
        CliCommand::Publish(flags) => publish::run(flags),
        CliCommand::Get(flags) => items::get(flags),
        CliCommand::Search(flags) => items::search(flags),
        CliCommand::Series(flags) => series::run(flags),
        CliCommand::States(flags) => states::run(flags),
        CliCommand::Fields(flags) => fields::run(flags),
        CliCommand::Watch(flags) => watch::run(&flags),
        CliCommand::Import(flags) => import::run(flags),
        CliCommand::Migrate(flags) => migrate::run(&flags),
        CliCommand::Export(flags) => export::run(flags),
        CliCommand::Device(command) => device::run(command),
        CliCommand::Access(command) => access::run(command),
        CliCommand::Account(command) => account::run(command),
        CliCommand::Alert(command) => alert::run(command),
        CliCommand::Audit(flags) => audit::run(flags),
        CliCommand::Processor(command) => processor::run(command),
        CliCommand::Token(command) => token::run(command),
        CliCommand::Backup(flags) => backup::backup(&flags),
        CliCommand::Restore(flags) => backup::restore(&flags),
        CliCommand::Compact(flags) => compact::compact(&flags),
        CliCommand::Doctor(flags) => doctor::run(&flags),
        CliCommand::ManualPages { folder } => Ok(clap_mangen::generate_to(CliCommand::command(), folder)?),
        CliCommand::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut CliCommand::command(), "ctxstore", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        CliCommand::command().debug_assert();
    }
}
