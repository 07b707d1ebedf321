//! Errors as RFC 9457 problem documents.

use axum::Json;
use axum::http::header::{CONNECTION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::Invalid;
use ctxstore_schema::batch::BadLine;
use ctxstore_schema::filter::SyntaxError;
use serde::Serialize;
use utoipa::ToSchema;

use crate::service::{self, ErrorKind};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// Parsers quote their input in messages, however long it is.
const MAX_DETAIL_BYTES: usize = 2500;

/// The stable name of a kind of error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Code {
    Invalid,
    InvalidFilter,
    InvalidCursor,
    Unsupported,
    Unauthenticated,
    Forbidden,
    CrossSite,
    QuotaExceeded,
    NodeNotFound,
    ItemNotFound,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    NodeFull,
    PreconditionFailed,
    TooLarge,
    WrongType,
    BadRange,
    QueryTooCostly,
    RateLimited,
    Internal,
    Unavailable,
    DiskFull,
}

impl Code {
    fn status(self) -> StatusCode {
        match self {
            Self::Invalid | Self::InvalidFilter | Self::InvalidCursor | Self::Unsupported => {
                StatusCode::BAD_REQUEST
            }
            Self::Unauthenticated => StatusCode::UNAUTHORIZED,
            Self::Forbidden | Self::CrossSite | Self::QuotaExceeded => StatusCode::FORBIDDEN,
            Self::NodeNotFound | Self::ItemNotFound | Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::RequestTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::Conflict | Self::NodeFull => StatusCode::CONFLICT,
            Self::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::WrongType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::BadRange => StatusCode::RANGE_NOT_SATISFIABLE,
            Self::QueryTooCostly => StatusCode::UNPROCESSABLE_ENTITY,
            Self::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::DiskFull => StatusCode::INSUFFICIENT_STORAGE,
        }
    }

    fn of(kind: &ErrorKind) -> Self {
        use ErrorKind::*;
        match kind {
            Invalid | InvalidConfig | InvalidOptions | InvalidTree | InvalidPayload | InvalidJid => {
                Self::Invalid
            }
            PayloadRequired | ItemRequired | ItemForbidden | SubidRequired | LastOwner => Self::Invalid,
            InvalidCursor => Self::InvalidCursor,
            NotALeaf | NotPersistent | SubscribingOff => Self::Unsupported,
            Unauthenticated => Self::Unauthenticated,
            Forbidden | ClosedNode | NotApproved | NoContact | NotInGroup | PendingSubscription => {
                Self::Forbidden
            }
            TooManyNodes | TooManySubscriptions | QuotaExceeded => Self::QuotaExceeded,
            NodeNotFound | Gone(_) => Self::NodeNotFound,
            ItemNotFound => Self::ItemNotFound,
            NotFound | NotSubscribed | InvalidSubid => Self::NotFound,
            Conflict | Reserved | Ended => Self::Conflict,
            NodeFull | MaxItemsExceeded | TooManyChildren => Self::NodeFull,
            PreconditionNotMet => Self::PreconditionFailed,
            PayloadTooBig => Self::TooLarge,
            TypeMismatch => Self::WrongType,
            Timeout => Self::QueryTooCostly,
            Busy => Self::RateLimited,
            Unavailable => Self::Unavailable,
            DiskFull => Self::DiskFull,
            Internal => Self::Internal,
        }
    }
}

/// An error (RFC 9457).
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Problem {
    /// Always `about:blank`.
    r#type: &'static str,
    /// The name of the status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    /// The kind of error, for programs.
    #[schema(value_type = String)]
    code: Code,
    /// The cause, for people.
    pub detail: String,
    /// The place of the fault in a filter, in characters from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<u32>,
    /// The line or record of a batch, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
    /// Where a deleted node has moved to.
    #[serde(skip_serializing_if = "Option::is_none")]
    redirect: Option<String>,
    /// Whether the connection ends with it.
    #[serde(skip)]
    closes: bool,
    /// What an import needs to be told.
    #[serde(skip_serializing_if = "Option::is_none")]
    question: Option<Box<ImportQuestion>>,
}

/// The parameter that settles an ambiguity in a file.
#[derive(Debug, Serialize, ToSchema)]
struct ImportQuestion {
    /// Its name.
    parameter: String,
    /// Values to offer. For a zone, a character set or a format they are only examples, and there may be none.
    choices: Vec<ImportChoice>,
}

/// A value for a parameter.
#[derive(Debug, Serialize, ToSchema)]
struct ImportChoice {
    /// What to send.
    value: String,
    /// What it means, for people.
    label: String,
}

impl Problem {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        let status = code.status();
        let mut detail = detail.into();
        detail.truncate(detail.floor_char_boundary(MAX_DETAIL_BYTES));
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code,
            detail,
            position: None,
            line: None,
            redirect: None,
            closes: false,
            question: None,
        }
    }

    pub fn invalid(detail: impl Into<String>) -> Self {
        Self::new(Code::Invalid, detail)
    }

    pub fn closing(self) -> Self {
        Self { closes: true, ..self }
    }

    /// `choices` are values with their labels.
    pub fn asking(self, parameter: String, choices: Vec<(String, String)>) -> Self {
        let choices = choices.into_iter().map(|(value, label)| ImportChoice { value, label }).collect();
        Self { question: Some(Box::new(ImportQuestion { parameter, choices })), ..self }
    }

    pub fn status(&self) -> StatusCode {
        self.code.status()
    }

    pub fn on_line(self, line: Option<usize>) -> Self {
        Self { line: line.and_then(|line| line.try_into().ok()), ..self }
    }
}

impl From<service::Error> for Problem {
    fn from(error: service::Error) -> Self {
        let problem = Self::new(Code::of(&error.kind), error.message);
        match error.kind {
            ErrorKind::Gone(uri) => Self { redirect: Some(uri), ..problem },
            _ => problem,
        }
    }
}

impl From<Invalid> for Problem {
    fn from(error: Invalid) -> Self {
        Self::invalid(error.to_string())
    }
}

impl From<SyntaxError> for Problem {
    fn from(error: SyntaxError) -> Self {
        Self { position: error.offset().try_into().ok(), ..Self::new(Code::InvalidFilter, error.message()) }
    }
}

impl From<BadLine> for Problem {
    fn from(error: BadLine) -> Self {
        Self::from(error.cause).on_line(Some(error.line))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.code.status(), [(CONTENT_TYPE, MEDIA_TYPE)], Json(&self)).into_response();
        if self.closes {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        let (name, value) = match self.code {
            Code::Unauthenticated => (WWW_AUTHENTICATE, "Bearer"),
            Code::RateLimited | Code::Unavailable => (RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}
