//! Finds damage: in the database's own structure, in rows that do not match their checksums, and in what is missing.

use ctxstore_migrations::FORMAT;
use ctxstore_schema::Time;
use ctxstore_segment::{Segment, Summary};

use super::records::read_record;
use super::sql::{Cell, Dialect};
use super::tables::{NamedRow, Table};
use super::{Connection, DatabaseUrl, ItemStore, Result, Selection, checksum, migrate};
use crate::model::{BlobId, ItemRow, NodeId, Record};

/// More would tell the operator nothing new.
const MAX_FINDINGS: usize = 20;

/// A row that is not as it was written.
pub(super) enum Flaw {
    Item(NodeId, String),
    Content(BlobId),
    Segment(i64),
    Summaries(NodeId),
    Other(String),
}

pub(super) fn flaw_of(row: &NamedRow<'_>) -> Option<Flaw> {
    let int = |column| row.int(column).unwrap_or_default();
    let text = |column| row.text(column).unwrap_or_default();
    let bytes = |column| row.bytes(column).unwrap_or_default();
    let differs = |checksum: i64| row.int("checksum").is_some_and(|stored| stored != checksum);
    let other = || Flaw::Other(format!("the row {} of `{}`", row.key(), row.table.name));
    match row.table.name.as_str() {
        "items" => {
            let item = ItemRow {
                pos: int("pos"),
                node: NodeId(int("node")),
                seq: int("seq"),
                id: text("id").to_owned(),
                time: int("time"),
                published: int("published"),
                expires: row.int("expires"),
                first_pos: row.int("first_pos"),
                accounted_bytes: int("weight"),
                publisher: text("publisher").to_owned(),
                content_type: row.text("content_type").map(str::to_owned),
                size: int("size"),
                blob: row.int("blob"),
                meta: text("meta").to_owned(),
                content: row.bytes("content"),
            };
            let is_damaged = match row.int("checksum") {
                Some(stored) => stored != checksum::of_item(&item),
                None => item.into_entry("any".parse().ok()?).is_err(),
            };
            is_damaged.then(|| Flaw::Item(NodeId(int("node")), text("id").to_owned()))
        }
        "chunks" => differs(checksum::of_chunk(&bytes("data"))).then(|| Flaw::Content(BlobId(int("blob")))),
        "segment_data" => (Segment::parse(bytes("data")).is_err()
            || Summary::parse(&bytes("summary")).is_err())
        .then(|| Flaw::Segment(int("id"))),
        "summaries" => ctxstore_segment::Table::decode(&bytes("data"))
            .is_err()
            .then(|| Flaw::Summaries(NodeId(int("node")))),
        "records" => read_record(text("value"), row.int("checksum")).is_err().then(other),
        "audit" => serde_json::from_str::<serde_json::Value>(text("entry")).is_err().then(other),
        _ => None,
    }
}

impl Flaw {
    /// What it costs, by the names that users know, as far as those can be read.
    pub async fn describe(&self, database: &mut Connection) -> String {
        match self {
            Self::Item(node, id) => format!("the item {id:?} of {}", database.name_of(*node).await),
            Self::Content(blob) => match database.holder_of(*blob).await {
                Ok(Some((node, id))) => {
                    format!("the content of the item {id:?} of {}", database.name_of(node).await)
                }
                _ => "the content of a removed item".to_owned(),
            },
            Self::Segment(id) => match database.extent_of_segment(*id).await {
                Ok(Some((node, [first, last]))) => {
                    let [first, last] = [first, last].map(Time::from_micros);
                    let node = database.name_of(node).await;
                    format!("segment {id}, with items of {node} from {first} to {last}")
                }
                _ => format!("segment {id}"),
            },
            Self::Summaries(node) => format!("some summaries of {}", database.name_of(*node).await),
            Self::Other(what) => what.clone(),
        }
    }
}

impl Connection {
    async fn name_of(&mut self, node: NodeId) -> String {
        let select = self.sql("SELECT value FROM records").bind(" WHERE key = ", format!("node/{}", node.0));
        let row = self.fetch_one(select).await.ok();
        match row.and_then(|row| serde_json::from_str(row.text(0).ok()?).ok()) {
            Some(Record::Node(node)) => node.name.to_string(),
            _ => format!("node number {}", node.0),
        }
    }
}

/// Reads one moment of a whole store, and returns what is damaged, or the first of it.
pub(crate) async fn check(url: &DatabaseUrl, progress: impl Fn(u64)) -> Result<Vec<String>> {
    let mut database = Connection::open_untimed(url).await?;
    let mut findings = Vec::new();
    match find_damage(&mut database, &mut findings, progress).await {
        Err(error) if error.is_damage() => findings.push(error.to_string()),
        outcome => outcome?,
    }
    database.close().await;
    findings.truncate(MAX_FINDINGS);
    Ok(findings)
}

async fn find_damage(
    database: &mut Connection,
    findings: &mut Vec<String>,
    progress: impl Fn(u64),
) -> Result<()> {
    let format = migrate::format(database).await?;
    let head = database.begin_snapshot().await?;
    if database.dialect() == Dialect::Sqlite {
        let verdict = database.fetch_one(database.sql("PRAGMA integrity_check(1)")).await?;
        if verdict.text(0)? != "ok" {
            let cause = verdict.text(0)?.lines().next_back().unwrap_or_default();
            findings.push(format!("the file's structure ({cause})"));
        }
    }
    for table in Table::all(format).await? {
        let mut last: Option<Vec<Cell>> = None;
        while findings.len() < MAX_FINDINGS {
            let mut rows = table.page_after(database, last.as_deref()).await?;
            progress(rows.len() as u64);
            for flaw in rows.iter().filter_map(|row| flaw_of(&table.named(row))).collect::<Vec<_>>() {
                findings.push(flaw.describe(database).await);
            }
            last = rows.pop();
            if last.is_none() {
                break;
            }
        }
    }
    // Postgres takes a page of zeros for an empty one, so there only counting shows the loss.
    if findings.is_empty() && format == FORMAT {
        for (_, node, id) in database.items_lacking_content().await? {
            findings.push(format!("the content of the item {id:?} of {}", database.name_of(node).await));
        }
        let state = database.load_state(head).await?;
        for (id, counters) in state.all_counters() {
            let Some(node) = state.catalog.node(id) else { continue };
            let found = database.item_totals(&Selection::counted(id, counters)).await?.items;
            if found != counters.items {
                findings.push(format!(
                    "{}, which has {found} items and should have {}",
                    node.name, counters.items
                ));
            }
        }
    }
    Ok(())
}
