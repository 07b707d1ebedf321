use winnow::error::ParserError;

use crate::Invalid;

/// Why a filter or an expression cannot be read, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message} (at character {}, {place})", offset + 1)]
pub struct SyntaxError {
    offset: usize,
    message: String,
    place: String,
}

impl SyntaxError {
    /// How many characters (Unicode code points) precede the fault.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// What is wrong, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl From<SyntaxError> for Invalid {
    fn from(error: SyntaxError) -> Self {
        Self::new(error.to_string())
    }
}

/// A failure while parsing. Without a message it only says that an alternative does not apply.
#[derive(Debug)]
pub(super) struct ParseFailure {
    remaining: usize,
    message: Option<String>,
}

pub(super) type Parse<T> = Result<T, ParseFailure>;

impl ParseFailure {
    /// A final failure at the first visible character of `rest`.
    pub(super) fn at(rest: &str, message: impl Into<String>) -> Self {
        Self { remaining: rest.trim_start().len(), message: Some(message.into()) }
    }

    pub(super) fn locate(self, source: &str) -> SyntaxError {
        let (before, rest) = source.split_at(source.len() - self.remaining);
        let shown: String = rest.chars().take(20).collect();
        SyntaxError {
            offset: before.chars().count(),
            message: self.message.unwrap_or_else(|| "this cannot be read".to_owned()),
            place: if rest.is_empty() { "the end".to_owned() } else { Invalid::quote(&shown) },
        }
    }
}

impl ParserError<&str> for ParseFailure {
    type Inner = Self;

    fn from_input(input: &&str) -> Self {
        Self { remaining: input.len(), message: None }
    }

    fn is_backtrack(&self) -> bool {
        self.message.is_none()
    }

    fn into_inner(self) -> Result<Self, Self> {
        Ok(self)
    }
}
