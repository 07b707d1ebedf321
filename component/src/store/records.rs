//! Transactions, and the tables that hold the state: `head`, `records` and `journal`.

use std::collections::HashMap;
use std::time::Instant;

use ctxstore_schema::Time;

use super::sql::{Cell, Dialect, Row};
use super::{Connection, Result, Store, StoreError, Write, checksum, postgres};
use crate::model::{Head, Key, Record, State, Step};

const SELECT_HEAD: &str = "SELECT batch, pos, node FROM head";
const PAGE: i64 = 2000;

fn head_of(rows: Vec<Row>) -> Result<Head> {
    let row = rows.last().ok_or_else(|| StoreError::Damaged("the table head is empty".to_owned()))?;
    Ok(Head { batch: row.int(0)?, pos: row.int(1)?, node: row.int(2)? })
}

fn begin_snapshot(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Sqlite => "BEGIN",
        Dialect::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ",
    }
}

pub(super) fn read_record(value: &str, checksum: Option<i64>) -> std::result::Result<Record, String> {
    if checksum.is_some_and(|stored| stored != checksum::of_record(value)) {
        return Err("it does not match its checksum".to_owned());
    }
    serde_json::from_str(value).map_err(|error| error.to_string())
}

#[must_use]
pub(super) struct Snapshot {
    /// Whether it began a transaction.
    pub is_new: bool,
}

impl Connection {
    pub async fn head(&mut self) -> Result<Head> {
        head_of(self.fetch(self.sql(SELECT_HEAD)).await?)
    }

    /// Starts a transaction and takes the lock that puts all writers of all instances in one order.
    pub async fn begin(&mut self) -> Result<Head> {
        self.transaction_began = Some(Instant::now());
        head_of(match self.dialect() {
            Dialect::Sqlite => self.fetch(self.sql(&format!("BEGIN IMMEDIATE; {SELECT_HEAD}"))).await?,
            Dialect::Postgres => self.script(format!("BEGIN; {SELECT_HEAD} FOR UPDATE")).await?,
        })
    }

    /// Starts a transaction that reads one moment of the database.
    pub async fn begin_snapshot(&mut self) -> Result<Head> {
        self.transaction_began = Some(Instant::now());
        head_of(self.script(format!("{}; {SELECT_HEAD}", begin_snapshot(self.dialect()))).await?)
    }

    /// Makes the statements until [`Connection::leave_snapshot`] read one moment. An open transaction does already.
    pub(super) async fn enter_snapshot(&mut self) -> Result<Snapshot> {
        let is_new = self.transaction_began.is_none();
        if is_new {
            self.transaction_began = Some(Instant::now());
            self.script(begin_snapshot(self.dialect()).to_owned()).await?;
        }
        Ok(Snapshot { is_new })
    }

    pub(super) async fn leave_snapshot(&mut self, snapshot: Snapshot) -> Result<()> {
        if snapshot.is_new { self.rollback().await } else { Ok(()) }
    }

    pub async fn rollback(&mut self) -> Result<()> {
        self.script("ROLLBACK".to_owned()).await?;
        self.transaction_began = None;
        Ok(())
    }

    /// Returns once the transaction is on disk. `announce` tells other instances to read the journal.
    pub async fn commit(&mut self, head: Head, announce: bool) -> Result<()> {
        let Head { batch, pos, node } = head;
        match self.dialect() {
            Dialect::Sqlite => {
                let update = self.sql("UPDATE head SET ").bind("batch = ", batch).bind(", pos = ", pos);
                self.fetch(update.bind(", node = ", node).push("; COMMIT")).await?
            }
            Dialect::Postgres => {
                let notify = if announce {
                    format!("SELECT pg_notify({}, '{batch}');", postgres::channel())
                } else {
                    String::new()
                };
                let update = format!("UPDATE head SET batch = {batch}, pos = {pos}, node = {node}");
                self.script(format!("{update}; {notify} COMMIT")).await?
            }
        };
        self.transaction_began = None;
        Ok(())
    }

    /// Reads all records. Call it inside the transaction that gave `head`.
    pub async fn load_state(&mut self, head: Head) -> Result<State> {
        let mut state = State::default();
        state.head = head;
        state.restores = self.restores().await?.into();
        self.each_record("", |record| state.apply(Step::Put(record))).await?;
        Ok(state)
    }

    /// Visits the records whose keys start with `prefix`.
    pub async fn each_record(&mut self, prefix: &str, mut visit: impl FnMut(Record) + Send) -> Result<()> {
        let mut after = prefix.to_owned();
        loop {
            let page =
                self.sql("SELECT key, value, checksum FROM records").bind(" WHERE key > ", after.as_str());
            let rows = self.fetch(page.bind(" ORDER BY key LIMIT ", PAGE)).await?;
            for row in &rows {
                let key = row.text(0)?;
                if !key.starts_with(prefix) {
                    return Ok(());
                }
                let damaged = |cause| {
                    let advice =
                        "Restore a backup, or save what is readable with `ctxstore backup --salvage`";
                    StoreError::Damaged(format!("record {key}: {cause}. {advice}"))
                };
                visit(read_record(row.text(1)?, row.int_or_null(2)?).map_err(damaged)?);
            }
            match rows.last() {
                Some(last) if rows.len() as i64 == PAGE => after = last.text(0)?.to_owned(),
                _ => return Ok(()),
            }
        }
    }

    /// Writes the last value that the steps give each record.
    pub async fn save_records(&mut self, steps: &[Step]) -> Result<()> {
        let mut latest: HashMap<Key, Option<&Record>> = HashMap::new();
        for step in steps {
            match step {
                Step::Put(record) => latest.insert(record.key(), Some(record)),
                Step::Remove(key) => latest.insert(key.clone(), None),
                Step::Announce(..) | Step::Segment(_) | Step::Relay(..) => None,
            };
        }
        let mut puts = Vec::new();
        let mut removals = Vec::new();
        // In order, neighbours share the pages that they touch.
        let mut latest = Vec::from_iter(latest.into_iter().map(|(key, record)| (key.column(), record)));
        latest.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        for (key, record) in latest {
            match record {
                Some(record) => {
                    let value = serde_json::to_string(record)?;
                    puts.push([key.into(), checksum::of_record(&value).into(), value.into()]);
                }
                None => removals.push([Cell::from(key)]),
            }
        }
        let upsert = "INSERT INTO records (key, checksum, value) {rows} \
            ON CONFLICT (key) DO UPDATE SET checksum = excluded.checksum, value = excluded.value";
        self.with_rows(upsert, puts).await?;
        self.with_rows("DELETE FROM records WHERE key IN (SELECT column1 FROM ({rows}) AS gone)", removals)
            .await?;
        Ok(())
    }

    /// Leaves a batch's steps for other instances to replay.
    pub async fn save_journal(&mut self, head: Head, steps: &[Step]) -> Result<()> {
        let entry = serde_json::to_string(&(head, steps))?;
        let insert = self.sql("INSERT INTO journal (batch, written, steps) VALUES (").bind("", head.batch);
        self.fetch(insert.bind(", ", Time::now().micros()).bind(", ", entry).push(")")).await.map(drop)
    }

    /// The next few batches after `batch` that the journal still holds.
    pub async fn journal_after(&mut self, batch: i64) -> Result<Vec<(Head, Vec<Step>)>> {
        let next = self
            .sql("SELECT steps FROM journal")
            .bind(" WHERE batch > ", batch)
            .push(" ORDER BY batch LIMIT 32");
        self.fetch(next).await?.iter().map(|row| Ok(serde_json::from_str(row.text(0)?)?)).collect()
    }

    pub async fn has_journal_before(&mut self, time: Time) -> Result<bool> {
        let oldest = self.fetch(self.sql("SELECT written FROM journal ORDER BY batch LIMIT 1")).await?;
        oldest.first().map_or(Ok(false), |row| Ok(row.int(0)? < time.micros()))
    }
}

impl Store {
    /// Reads all records without a service.
    pub async fn current_state(&self) -> Result<State> {
        let mut connection = self.connect().await?;
        let head = connection.begin_snapshot().await?;
        let state = connection.load_state(head).await?;
        connection.close().await;
        Ok(state)
    }

    /// Changes records without a service, as from the command line. Running servers replay the change.
    pub async fn write_records(&self, steps: &[Step], writes: Vec<Write>) -> Result<()> {
        let mut connection = self.connect().await?;
        let mut head = connection.begin().await?;
        head.batch += 1;
        connection.write(writes).await?;
        connection.save_records(steps).await?;
        connection.save_journal(head, steps).await?;
        connection.commit(head, true).await?;
        connection.close().await;
        Ok(())
    }
}
