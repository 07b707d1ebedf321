//! The address of a database.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use ctxstore_schema::Invalid;
use sqlx::postgres::PgConnectOptions;

/// Where the data is. Its `Display` and `Debug` never show a password.
#[derive(Clone)]
pub(crate) enum DatabaseUrl {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl FromStr for DatabaseUrl {
    type Err = Invalid;

    fn from_str(url: &str) -> Result<Self, Invalid> {
        match url.split_once("://") {
            Some(("sqlite", "" | ":memory:")) => {
                Err(Invalid::new("a SQLite database needs a file: sqlite://PATH"))
            }
            // Earlier versions made a file of such a name, and that one goes on working.
            Some(("sqlite", path)) if path.contains('?') && !Path::new(path).exists() => Err(Invalid::new(
                "a SQLite URL takes no options: write sqlite://PATH without the ? and what follows it",
            )),
            Some(("sqlite", path)) => Ok(Self::Sqlite(path.into())),
            Some(("postgres" | "postgresql", _)) => match url.parse() {
                Ok(options) => Ok(Self::Postgres(Box::new(options))),
                Err(error) => Err(Invalid::new(format!("the Postgres URL is not valid: {error}"))),
            },
            _ => Err(Invalid::new("the database must be sqlite://PATH or postgres://USER@HOST/NAME")),
        }
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "sqlite://{}", path.display()),
            Self::Postgres(at) => {
                let user = at.get_username();
                let name = at.get_database().unwrap_or_default();
                write!(f, "postgres://{user}@{}:{}/{name}", at.get_host(), at.get_port())
            }
        }
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
