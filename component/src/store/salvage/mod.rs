//! Makes a backup of all that can be read in a damaged store.

mod mend;
mod read;

use std::path::Path;

use ctxstore_migrations::{FORMAT, SQLITE};

use super::copy::{self, Copied, CopyError};
use super::tables::Table;
use super::{Connection, DatabaseUrl, migrate};

/// Indexes that are built anew from the rows that were saved.
const DERIVED: [&str; 3] = ["terms", "audit_scopes", "loose_blobs"];

pub(crate) struct Salvage {
    pub items: u64,
    /// What is missing or different, a sentence each.
    pub losses: Vec<String>,
}

/// Writes into the empty file at `path`. `progress` hears of rows as they are copied.
pub(crate) async fn salvage(source: &DatabaseUrl, path: &Path, progress: impl Fn(u64)) -> Copied<Salvage> {
    let mut from = Connection::open_untimed(source).await?;
    let format = match migrate::format(&mut from).await {
        Ok(0) => return Err(CopyError::NoStore),
        // `head` is lost, so only the tables tell.
        Err(error) if error.is_damage() => {
            if migrate::tables(&mut from).await?.iter().any(|name| name == "segments") { FORMAT } else { 1 }
        }
        format => format?,
    };
    let mut to = copy::begin_backup(path, format).await?;
    let mut reader = read::Reader::begin(from).await?;
    for table in Table::all(format).await?.iter().filter(|table| !DERIVED.contains(&table.name.as_str())) {
        reader.copy(table, &mut to, &progress).await?;
    }
    let mut losses = reader.finish().await;
    to.script(format!("{} UPDATE head SET format = {FORMAT}", SQLITE[format..].concat())).await?;
    mend::mend(&mut to, &mut losses).await?;
    Ok(Salvage { items: copy::finish_as_it_is(to).await?, losses })
}
