//! Why a row, or a whole file, cannot be imported.

use ctxstore_schema::Invalid;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum ImportError {
    /// One row is wrong; the others can be imported.
    #[error("{0}")]
    BadRow(String),
    /// The file cannot be read without guessing, or at all.
    #[error("{0}")]
    Fatal(String),
}

impl From<Invalid> for ImportError {
    fn from(error: Invalid) -> Self {
        Self::BadRow(error.to_string())
    }
}

impl From<std::io::Error> for ImportError {
    fn from(error: std::io::Error) -> Self {
        Self::Fatal(format!("cannot read the file: {error}"))
    }
}
