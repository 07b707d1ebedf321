//! Why a row, or a whole file, cannot be imported.

use ctxstore_schema::Invalid;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum ImportError {
    /// One row is wrong; the others can be imported.
    #[error("{0}")]
    BadRow(String),
    /// The file cannot be read.
    #[error("{0}")]
    Fatal(String),
    /// The file cannot be read without guessing.
    #[error("{0}")]
    Ambiguous(String, Box<Question>),
}

/// What the user must say, in a form that a program can offer.
#[derive(Debug, PartialEq)]
pub(crate) struct Question {
    /// The flag that settles it, without its dashes.
    pub flag: &'static str,
    /// Values for the flag, each with what it would mean.
    pub choices: Vec<(String, String)>,
}

impl ImportError {
    pub(super) fn ask(
        cause: String,
        flag: &'static str,
        choices: impl IntoIterator<Item = (impl ToString, impl ToString)>,
    ) -> Self {
        let choices = choices.into_iter().map(|(value, meaning)| (value.to_string(), meaning.to_string()));
        Self::Ambiguous(cause, Box::new(Question { flag, choices: choices.take(100).collect() }))
    }

    /// Asks for one of some names, which speak for themselves.
    pub(super) fn ask_which(
        cause: String,
        flag: &'static str,
        names: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        Self::ask(cause, flag, names.into_iter().map(|name| (name.to_string(), name)))
    }

    pub(super) fn on_line(mut self, line: usize) -> Self {
        let (Self::BadRow(cause) | Self::Fatal(cause) | Self::Ambiguous(cause, _)) = &mut self;
        *cause = format!("line {line}: {cause}");
        self
    }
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
