//! The command line.

mod access;
mod backup;
mod client;
mod doctor;
mod exit;
mod export;
mod files;
mod import;
mod items;
mod nodes;
mod output;
mod processor;
mod publish;
mod sender;
mod serve;
mod settings;
mod sheet;
mod token;
mod values;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use exit::Exit;

const FIRST_STEPS: &str = "First steps:
  ctxstore serve &
  export CTXSTORE_TOKEN=$(ctxstore token create admin@localhost)
  ctxstore publish home/kitchen/temp 21.5
  ctxstore search home --since 2h

Exit codes: 0 done, 1 failed, 2 wrong flags or settings, 3 not found, 4 not allowed,
5 store unavailable, 6 bad input, 7 conflict";

/// A context store: readings, events and pictures, over XMPP and HTTP
#[derive(Parser)]
#[command(name = "ctxstore", version, max_term_width = 110, after_help = FIRST_STEPS)]
enum Command {
    /// Run the store
    Serve(settings::ServerFlags),
    /// List nodes with their latest values
    Nodes(nodes::List),
    /// Create a node
    Create(nodes::Create),
    /// Show or change a node's settings
    Configure(nodes::Configure),
    /// Delete a node, or its items
    Delete(nodes::Delete),
    /// Publish a value, a file or standard input
    Publish(publish::Publish),
    /// Print an item's content, or with --json the item
    Get(items::Get),
    /// Find items, newest first
    Search(items::Search),
    /// Print items as they are published
    Watch(watch::Watch),
    /// Publish a log in CSV, NDJSON or SenML; a second run adds nothing
    Import(import::Import),
    /// Write items as NDJSON or CSV, oldest first
    Export(export::Export),
    /// Decide who may read and publish
    #[command(subcommand)]
    Access(access::Command),
    /// Declare and inspect routes, groups and bridges
    #[command(subcommand)]
    Processor(processor::Command),
    /// Create, list and revoke tokens
    #[command(subcommand)]
    Token(token::Command),
    /// Copy the whole store to a file, also while it runs
    Backup(backup::Backup),
    /// Fill an empty database from a backup
    Restore(backup::Restore),
    /// Check the settings, the database and the XMPP link; takes the flags of serve
    Doctor(doctor::Doctor),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// Runs the command line.
pub fn main() -> ExitCode {
    match run(Command::parse()) {
        Err(error) if !exit::is_closed_pipe(&error) => {
            output::note(format_args!("ctxstore: {error:#}"));
            ExitCode::from(Exit::of(&error) as u8)
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(flags) => serve::run(&flags),
        Command::Nodes(flags) => nodes::list(flags),
        Command::Create(flags) => nodes::create(flags),
        Command::Configure(flags) => nodes::configure(flags),
        Command::Delete(flags) => nodes::delete(flags),
        Command::Publish(flags) => publish::run(flags),
        Command::Get(flags) => items::get(flags),
        Command::Search(flags) => items::search(flags),
        Command::Watch(flags) => watch::run(&flags),
        Command::Import(flags) => import::run(flags),
        Command::Export(flags) => export::run(flags),
        Command::Access(command) => access::run(command),
        Command::Processor(command) => processor::run(command),
        Command::Token(command) => token::run(command),
        Command::Backup(flags) => backup::backup(&flags),
        Command::Restore(flags) => backup::restore(&flags),
        Command::Doctor(flags) => doctor::run(&flags),
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "ctxstore", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        Command::command().debug_assert();
    }
}
