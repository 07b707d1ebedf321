//! The TOML file.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use ctxstore_schema::ConfigPatch;
use jid::BareJid;
use serde::Deserialize;

use crate::service::Limits;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ConfigFile {
    pub database: Option<String>,
    pub http: Option<String>,
    pub public_url: Option<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub cors_origins: Vec<String>,
    pub admins: Vec<BareJid>,
    pub allowed_domains: Option<Vec<String>>,
    pub reader_domains: Vec<String>,
    pub creators: Option<Vec<String>>,
    pub log: Option<String>,
    pub audit_days: Option<NonZeroU32>,
    pub webhook_allow: Vec<String>,
    pub xmpp: Xmpp,
    pub mqtt: Mqtt,
    pub backup: super::backups::BackupSection,
    pub map: Map,
    pub limits: Limits,
    pub defaults: ConfigPatch,
    /// What relative paths in the file start from.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Xmpp {
    pub server: Option<String>,
    pub domain: Option<BareJid>,
    pub secret: Option<String>,
    pub secret_file: Option<PathBuf>,
    pub client_server: Option<String>,
    pub client_domain: Option<String>,
    pub client_cert: Option<PathBuf>,
    pub client_exempt: bool,
    pub max_stanza_size: Option<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Map {
    pub tiles: Option<String>,
    pub attribution: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Mqtt {
    pub url: Option<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    pub password_file: Option<PathBuf>,
    pub ca: Option<PathBuf>,
}

impl ConfigFile {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let file = Self::parse(&read_text(path)?).with_context(|| path.display().to_string())?;
        Ok(Self { folder: path.parent().unwrap_or(path).to_owned(), ..file })
    }

    fn parse(text: &str) -> anyhow::Result<Self> {
        // The parser's own report quotes the line, which may hold a secret.
        toml::from_str(text).or_else(|error: toml::de::Error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start.min(text.len()))];
            bail!("line {}: {}", before.split(|&byte| byte == b'\n').count(), error.message())
        })
    }
}

/// A small text file, in UTF-8 or with a byte-order mark.
pub(in crate::cli) fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = ctxstore_schema::content::decode(&bytes, None);
    Ok(text
        .with_context(|| format!("{} is not text in UTF-8; save it as that", path.display()))?
        .into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_names_its_line_but_does_not_quote_it() {
        let error = ConfigFile::parse("[xmpp]\nsecrett = \"hunter2\"").err().unwrap().to_string();
        assert!(
            error.starts_with("line 2: unknown field `secrett`") && !error.contains("hunter2"),
            "{error}"
        );
    }
}
