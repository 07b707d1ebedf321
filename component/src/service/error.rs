//! Why the service refuses or fails a request.

use std::sync::atomic::{AtomicI64, Ordering};

use ctxstore_schema::{Invalid, Time};

use crate::store::StoreError;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Why a request failed. Each frontend has one table from these to its own errors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    /// The request is malformed.
    Invalid,
    /// A node's configuration has an unknown field or a bad value.
    InvalidConfig,
    /// Subscription options are malformed.
    InvalidOptions,
    /// The parent is no collection, or the tree would get a cycle or grow too deep.
    InvalidTree,
    /// A cursor is not from this store, or names an item that is gone.
    InvalidCursor,
    InvalidPayload,
    /// The content is not of the node's type.
    TypeMismatch,
    PayloadTooBig,
    PayloadRequired,
    ItemRequired,
    ItemForbidden,
    /// The operation needs a leaf, and the node is a collection.
    NotALeaf,
    /// The operation needs stored items, and the node is transient.
    NotPersistent,
    /// The node takes no subscriptions.
    SubscribingOff,

    /// The token is unknown, expired or revoked.
    Unauthenticated,
    Forbidden,
    /// The node has the `whitelist` model, and the caller is not on it.
    ClosedNode,
    /// The node has the `authorize` model, and the caller has no approved subscription.
    NotApproved,
    /// The node has the `presence` model, and no owner shares their presence with the caller.
    NoContact,
    /// The node has the `roster` model, and the caller is in none of its groups.
    NotInGroup,
    PendingSubscription,
    /// The caller tried to subscribe somebody else.
    InvalidJid,

    NodeNotFound,
    /// The node was deleted with a redirect to this URI.
    Gone(String),
    ItemNotFound,
    /// No such token, processor or the like.
    NotFound,
    NotSubscribed,
    SubidRequired,
    InvalidSubid,

    /// The name is taken.
    Conflict,
    /// A name under the prefix of a private collection would lie outside it.
    Reserved,
    PreconditionNotMet,
    /// The change would leave the node without an owner.
    LastOwner,
    NodeFull,
    /// One publish has more items than the node keeps.
    MaxItemsExceeded,
    TooManyChildren,
    TooManyNodes,
    TooManySubscriptions,
    /// Another quota, such as the bytes of a node.
    QuotaExceeded,

    /// A stream has ended as asked, or because another consumer took it over.
    Ended,
    /// Too much is queued; the same request may work shortly.
    Busy,
    /// A query was cut off.
    Timeout,
    /// The database is out of reach, or the store is stopping.
    Unavailable,
    DiskFull,
    Internal,
}

/// A failure, with a message for the caller that names the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Error {
    pub kind: ErrorKind,
    pub message: String,
    /// Which part of a request with several failed, from 0.
    pub index: Option<usize>,
}

impl ErrorKind {
    pub fn because(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), index: None }
    }
}

impl Error {
    pub fn at(self, index: usize) -> Self {
        Self { index: Some(index), ..self }
    }

    /// Whether the store is at fault, not the request.
    pub fn is_ours(&self) -> bool {
        use ErrorKind::{Busy, DiskFull, Internal, Timeout, Unavailable};
        matches!(self.kind, Busy | Timeout | Unavailable | DiskFull | Internal)
    }
}

impl From<Invalid> for Error {
    fn from(error: Invalid) -> Self {
        ErrorKind::Invalid.because(error.to_string())
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        // The details may name paths and hosts, so they go to the operator alone.
        let (kind, message) = match &error {
            StoreError::Timeout => {
                return ErrorKind::Timeout
                    .because("the query took too long and was cut off; narrow it by node or time");
            }
            StoreError::DamagedSegment { .. } | StoreError::DamagedItem(_) => {
                log_sparingly(&error);
                return ErrorKind::Internal.because(error.to_string());
            }
            StoreError::Unreachable(_) => {
                (ErrorKind::Unavailable, "the database cannot be reached; try again shortly")
            }
            StoreError::ReadOnly(_) => {
                (ErrorKind::Unavailable, "the database is read-only; nothing was written. Try again shortly")
            }
            StoreError::Damaged(_) => {
                (ErrorKind::Internal, "the database is damaged; `ctxstore doctor` has the details")
            }
            StoreError::Locked => {
                (ErrorKind::Unavailable, "another program holds a lock on the database; try again shortly")
            }
            StoreError::DiskFull => {
                (ErrorKind::DiskFull, "the store's disk is full or cannot be written; nothing was written")
            }
            _ => (ErrorKind::Internal, "the database failed; the store's log has the details"),
        };
        log_sparingly(&error);
        kind.because(message)
    }
}

/// An outage fails every request alike, and the log may be on the disk that is full.
fn log_sparingly(error: &StoreError) {
    static LAST_SECOND: AtomicI64 = AtomicI64::new(0);
    metrics::counter!("ctxstore_database_errors_total").increment(1);
    let second = Time::now().micros() / 1_000_000;
    if LAST_SECOND.swap(second, Ordering::Relaxed) != second {
        tracing::error!("{error}");
    }
}
