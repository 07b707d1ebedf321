//! Who else may read open nodes, and who may create nodes at the root.

use anyhow::Context;
use clap::Args;
use jid::BareJid;

use super::file::ConfigFile;
use super::{domain, listed};

#[derive(Args)]
pub(super) struct AudienceFlags {
    /// A domain, or '*', whose accounts may read open nodes and publish where publish_model allows, but create
    /// none; repeat it for more
    #[arg(long, env = "CTXSTORE_READER_DOMAINS", value_name = "DOMAIN", value_delimiter = ',')]
    reader_domain: Vec<String>,
    /// An account or allowed domain that may create nodes at the root, or 'admins' for admins alone; repeat it for
    /// more [default: the allowed domains]
    #[arg(long, env = "CTXSTORE_CREATORS", value_name = "WHO", value_delimiter = ',')]
    creator: Vec<String>,
}

impl AudienceFlags {
    pub fn reader_domains(&self, file: &ConfigFile) -> anyhow::Result<Vec<String>> {
        let given = Some(listed(&self.reader_domain)).filter(|domains| !domains.is_empty());
        let read =
            |text: &str| if text == "*" { Ok(text.to_owned()) } else { domain("--reader-domain", text) };
        given.unwrap_or_else(|| listed(&file.reader_domains)).into_iter().map(read).collect()
    }

    pub fn creators(&self, file: &ConfigFile) -> anyhow::Result<Option<Vec<BareJid>>> {
        let given = Some(listed(&self.creator)).filter(|creators| !creators.is_empty());
        let read = |text: &str| {
            let jid = text.parse().ok().filter(|_| !text.contains('*'));
            jid.with_context(|| {
                format!("--creator must be an account, a domain or the word admins, not {text:?}")
            })
        };
        let creators = given.or(file.creators.as_deref().map(listed));
        creators
            .map(|creators| creators.into_iter().filter(|&text| text != "admins").map(read).collect())
            .transpose()
    }
}
