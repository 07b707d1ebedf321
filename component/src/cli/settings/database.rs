//! Which database a command uses.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;

use super::file::ConfigFile;
use super::variable;
use crate::cli::exit::Exit;
use crate::store::DatabaseUrl;

#[derive(Args)]
#[command(next_help_heading = "Database")]
pub(in crate::cli) struct DatabaseFlags {
    /// A TOML file of settings [env: CTXSTORE_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// sqlite://PATH or postgres://USER@HOST/NAME [env: CTXSTORE_DATABASE] [default: a SQLite file
    /// in your data folder]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
}

impl DatabaseFlags {
    pub fn are_given(&self) -> bool {
        self.config.is_some() || self.database.is_some()
    }

    /// What another command needs in order to reach the same database, with a space before each flag.
    pub fn as_arguments(&self) -> String {
        let config = self.config.iter().map(|path| ("config", path.display().to_string()));
        let spell = |(flag, value): (&str, String)| {
            let is_plain = value.chars().all(|c| c.is_ascii_alphanumeric() || "/:@._-".contains(c));
            let quoted = if is_plain { value } else { format!("'{}'", value.replace('\'', r"'\''")) };
            format!(" --{flag} {quoted}")
        };
        config.chain(self.database.clone().map(|url| ("database", url))).map(spell).collect()
    }

    pub fn resolve(&self) -> anyhow::Result<DatabaseUrl> {
        self.file().and_then(|file| self.url(&file)).map_err(super::usage_error)
    }

    /// For commands that have nothing to do on a new store.
    pub fn existing(&self) -> anyhow::Result<DatabaseUrl> {
        match self.resolve()? {
            DatabaseUrl::Sqlite(path) if matches!(path.try_exists(), Ok(false)) => Err(Exit::NotFound
                .because(format!(
                    "there is no database at {}; give the server's --database or --config",
                    path.display()
                ))),
            url => Ok(url),
        }
    }

    pub(super) fn file(&self) -> anyhow::Result<ConfigFile> {
        let path = self.config.clone().or_else(|| variable("CTXSTORE_CONFIG").map(PathBuf::from));
        path.map_or_else(|| Ok(ConfigFile::default()), |path| ConfigFile::read(&path))
    }

    pub(super) fn url(&self, file: &ConfigFile) -> anyhow::Result<DatabaseUrl> {
        ensure!(
            !self.database.as_deref().is_some_and(has_password),
            "--database must not hold a password, because other users can see flags. \
             Put the URL in CTXSTORE_DATABASE or in the configuration file"
        );
        let (text, folder) = match self.database.clone().or_else(|| variable("CTXSTORE_DATABASE")) {
            Some(text) => (Some(text), Path::new("")),
            None => (file.database.clone(), file.folder.as_path()),
        };
        let Some(text) = text else {
            let data = dirs::data_local_dir().context("you have no data folder; give --database")?;
            return Ok(DatabaseUrl::Sqlite(data.join("ctxstore").join("store.db")));
        };
        Ok(match text.parse()? {
            // No shell expands a tilde in the middle of a word.
            DatabaseUrl::Sqlite(path) => {
                DatabaseUrl::Sqlite(match (path.strip_prefix("~"), dirs::home_dir()) {
                    (Ok(rest), Some(home)) => home.join(rest),
                    _ => folder.join(path),
                })
            }
            postgres => postgres,
        })
    }
}

fn has_password(url: &str) -> bool {
    let Some((_, rest)) = url.split_once("://").filter(|(scheme, _)| *scheme != "sqlite") else {
        return false;
    };
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    address.rsplit_once('@').is_some_and(|(user, _)| user.contains(':'))
        || form_urlencoded::parse(query.as_bytes()).any(|(key, _)| key.contains("password"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_found_in_either_place() {
        assert!(has_password("postgres://ctx:secret@db/ctx"));
        assert!(has_password("postgresql://db/ctx?sslmode=require&pass%77ord=secret"));
        assert!(!has_password("postgres://ctx@db:5432/ctx"));
        assert!(!has_password("sqlite://C:/a@b.db"));
    }
}
