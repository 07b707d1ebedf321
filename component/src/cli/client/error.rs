//! The server's errors, as messages and exit codes.

use serde::Deserialize;

use crate::cli::exit::Exit;
use crate::cli::output::one_line;

/// An RFC 9457 document.
#[derive(Debug, Deserialize, thiserror::Error)]
#[error("{}", one_line(detail))]
pub(in crate::cli) struct ApiError {
    pub status: u16,
    detail: String,
    /// The line of a batch, from 1.
    pub line: Option<usize>,
    position: Option<usize>,
}

impl ApiError {
    /// For a reply that is not the API's, such as a proxy's.
    pub(super) fn foreign(status: u16, url: &str) -> Self {
        let detail = format!("{url} answers with HTTP status {status}, and not as a ctxstore does");
        Self { status, detail, line: None, position: None }
    }

    /// The detail without the line of a batch, which means nothing to the user.
    pub fn cause(&self) -> &str {
        let placed = self.line.and_then(|line| self.detail.strip_prefix(&format!("line {line}: ")));
        placed.unwrap_or(&self.detail)
    }

    pub fn exit(&self) -> Exit {
        match self.status {
            401 | 403 => Exit::Denied,
            404 => Exit::NotFound,
            409 | 412 => Exit::Conflict,
            408 | 429 | 502..=504 => Exit::Unavailable,
            400..=499 => Exit::BadInput,
            _ => Exit::Failed,
        }
    }

    /// Adds what to do, or the place in the filter that was sent.
    pub(super) fn explained(self, filter: Option<&str>) -> anyhow::Error {
        match (self.position, filter) {
            (Some(position), Some(filter)) => {
                let before = one_line(&filter.chars().take(position).collect::<String>());
                let indent = " ".repeat(before.chars().count());
                self.exit().because(format!("{self}\n  {}\n  {indent}^", one_line(filter)))
            }
            _ if self.status == 401 => self
                .exit()
                .because(format!("{self}; `ctxstore token create JID` on the server makes a token")),
            _ => self.into(),
        }
    }
}
