//! The command line.

mod client;
mod exit;
mod output;
mod serve;
mod settings;
mod token;
mod values;

use std::process::ExitCode;

use clap::Parser;

use exit::Exit;

/// A context store: readings, events and pictures, over XMPP and HTTP
#[derive(Parser)]
#[command(name = "ctxstore", version, max_term_width = 110)]
enum Command {
    /// Run the store
    Serve(Box<settings::ServerFlags>),
    /// Create, list and revoke tokens
    #[command(subcommand)]
    Token(token::Command),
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
        Command::Token(command) => token::run(command),
    }
}
