//! Why the database failed, in kinds that callers tell apart.

use ctxstore_schema::{Invalid, Time};

pub(crate) type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the database cannot be reached: {0}")]
    Unreachable(String),
    #[error("the database's disk is full or cannot be written")]
    DiskFull,
    #[error("the database is read-only: {0}")]
    ReadOnly(String),
    #[error("the query ran past its time limit")]
    Timeout,
    #[error("another program holds a lock on the database")]
    Locked,
    #[error(
        "the database has format {found}, from a newer ctxstore; this one knows formats up to {}. \
         Nothing was changed. Upgrade ctxstore, or restore a backup made by this version",
        ctxstore_migrations::FORMAT
    )]
    TooNew { found: i64 },
    /// The database is not to be used, and the message says why.
    #[error("{0}")]
    Refused(String),
    #[error("the database holds something unreadable: {0}")]
    Damaged(String),
    #[error("segment {id}, with items from {} to {}, is damaged ({cause}). Other items can still be read; a backup has these", span[0], span[1])]
    DamagedSegment { id: i64, span: [Time; 2], cause: String },
    #[error("{0} is damaged: it does not match its checksum. `ctxstore doctor` names the item")]
    DamagedItem(String),
    #[error("items cannot be sealed, and stay as they are: {0}")]
    CannotSeal(String),
    #[error("the database failed: {0}")]
    Failed(String),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        let Some(reply) = error.as_database_error() else {
            return match error {
                sqlx::Error::Io(_)
                | sqlx::Error::Tls(_)
                | sqlx::Error::Protocol(_)
                | sqlx::Error::WorkerCrashed => Self::Unreachable(error.to_string()),
                _ => Self::Failed(error.to_string()),
            };
        };
        Self::of_reply(reply.code().as_deref().unwrap_or_default(), reply.message())
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        let code = error.sqlite_error().map(|error| error.extended_code.to_string());
        Self::of_reply(&code.unwrap_or_default(), &error.to_string())
    }
}

impl StoreError {
    /// Whether the database works, and only certain items cannot be read or sealed.
    pub fn is_about_some_items(&self) -> bool {
        matches!(
            self,
            Self::Damaged(_) | Self::DamagedItem(_) | Self::DamagedSegment { .. } | Self::CannotSeal(_)
        )
    }

    /// Whether what was read is wrong, and would be so again.
    pub fn is_damage(&self) -> bool {
        matches!(
            self,
            Self::Damaged(_) | Self::DamagedItem(_) | Self::DamagedSegment { .. } | Self::Failed(_)
        )
    }

    /// SQLite's result codes are numbers; Postgres's have five characters.
    fn of_reply(code: &str, message: &str) -> Self {
        match code {
            // A quota or a file size limit shows as a failed write (778) or a failure to grow the log's index (4874).
            "13" | "778" | "4874" | "53100" => Self::DiskFull,
            "9" | "57014" => Self::Timeout,
            "5" | "55P03" => Self::Locked,
            "8" | "25006" => Self::ReadOnly(message.to_owned()),
            "11" | "267" | "779" | "XX001" | "XX002" => Self::Damaged(message.to_owned()),
            // A lost link, a lack of connections or memory, a conflict, a shutdown, or a failing file system.
            _ if code.len() == 5
                && ["08", "53", "40", "57P", "25P03", "58"].iter().any(|class| code.starts_with(class)) =>
            {
                Self::Unreachable(message.to_owned())
            }
            _ => Self::Failed(message.to_owned()),
        }
    }
}

impl From<Invalid> for StoreError {
    fn from(error: Invalid) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}
