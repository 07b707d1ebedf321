//! How a command ends. The numbers are documented, and scripts rely on them.

use std::io::ErrorKind;

use super::client::ApiError;
use crate::store::StoreError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Failed = 1,
    /// Wrong flags or settings. clap uses the same number.
    Usage = 2,
    NotFound = 3,
    Denied = 4,
    /// Trying again later may work.
    Unavailable = 5,
    BadInput = 6,
    Conflict = 7,
}

/// An error that knows its exit code.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct ExitError {
    exit: Exit,
    message: String,
}

impl Exit {
    pub fn because(self, message: impl ToString) -> anyhow::Error {
        ExitError { exit: self, message: message.to_string() }.into()
    }

    pub fn of(error: &anyhow::Error) -> Self {
        let known = error.chain().find_map(|cause| {
            if let Some(failure) = cause.downcast_ref::<ExitError>() {
                return Some(failure.exit);
            }
            if let Some(problem) = cause.downcast_ref::<ApiError>() {
                return Some(problem.exit());
            }
            if let Some(StoreError::Unreachable(_)) = cause.downcast_ref() {
                return Some(Self::Unavailable);
            }
            cause.is::<ctxstore_schema::Invalid>().then_some(Self::BadInput)
        });
        known.unwrap_or(Self::Failed)
    }
}

/// Whether the reader of our output has left, as `head` does. The client reports its own broken
/// connections as a [`ExitError`], so they do not count.
pub(super) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
