//! Asks before a command destroys something. Only a person at a terminal is asked, so no script hangs.

use std::io::IsTerminal;

use clap::Args;

use super::exit::Exit;
use super::output;

#[derive(Args)]
pub(super) struct Consent {
    /// Do not ask. Off a terminal nothing is asked
    #[arg(long, short)]
    yes: bool,
}

impl Consent {
    pub fn is_needed(&self) -> bool {
        !self.yes && std::io::stdin().is_terminal()
    }

    /// Any answer but yes is an error, with the message `declined`.
    pub fn ask(&self, question: &str, declined: &str) -> anyhow::Result<()> {
        output::note(format_args!("{question} This cannot be undone. [y/N]"));
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer)?;
        match answer.trim().to_lowercase().as_str() {
            "y" | "yes" => Ok(()),
            _ => Err(Exit::Failed.because(declined)),
        }
    }
}
