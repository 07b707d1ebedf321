//! Reads a table around its damaged pages.
//!
//! Where the next row cannot be read, it tries ever more distant keys until one can, and goes back from there.

use crate::store::integrity::flaw_of;
use crate::store::sql::{Cell, Dialect};
use crate::store::tables::Table;
use crate::store::{Connection, Result};

type Rows = Vec<Vec<Cell>>;

pub(super) struct Reader {
    from: Connection,
    losses: Vec<String>,
}

impl Reader {
    pub async fn begin(mut from: Connection) -> Result<Self> {
        let _ = from.enter_snapshot().await?;
        if from.dialect() == Dialect::Postgres {
            from.script("SAVEPOINT readable".to_owned()).await?;
        }
        Ok(Self { from, losses: Vec::new() })
    }

    /// Returns what could not be read.
    pub async fn finish(self) -> Vec<String> {
        self.from.close().await;
        self.losses
    }

    /// A failure ends a transaction of Postgres, unless it returns to a savepoint.
    async fn recover(&mut self) -> Result<()> {
        if self.from.dialect() == Dialect::Postgres {
            self.from.script("ROLLBACK TO readable".to_owned()).await?;
        }
        Ok(())
    }

    /// `None` if damage is in the way.
    async fn read(
        &mut self,
        table: &Table,
        comparison: &str,
        key: &[Cell],
        limit: usize,
    ) -> Result<Option<Rows>> {
        match table.read(&mut self.from, Some((comparison, key)), limit).await {
            Err(error) if error.is_damage() => self.recover().await.map(|()| None),
            rows => rows.map(Some),
        }
    }

    pub async fn copy(&mut self, table: &Table, to: &mut Connection, progress: &impl Fn(u64)) -> Result<()> {
        if table.key_columns == 0 {
            match self.read(table, ">", &[], 1).await?.filter(|rows| !rows.is_empty()) {
                Some(rows) => {
                    to.script(format!("DELETE FROM {}", table.name)).await?;
                    self.save(table, rows, to).await?;
                }
                None => self.losses.push(format!("The table `{}` cannot be read.", table.name)),
            }
            return Ok(());
        }
        let mut last = table.first_key();
        let mut limit = table.page_rows();
        loop {
            match self.read(table, ">", &last, limit).await? {
                Some(rows) => {
                    let Some(end) = rows.last().filter(|end| is_before(table, &last, end)) else {
                        return Ok(());
                    };
                    last = end.clone();
                    progress(rows.len() as u64);
                    self.save(table, rows, to).await?;
                    limit = table.page_rows().min(2 * limit);
                }
                None if limit > 1 => limit /= 2,
                None => match self.cross_damage(table, &last, to).await? {
                    Some(beyond) => last = beyond,
                    None => return Ok(()),
                },
            }
        }
    }

    /// Saves the rows between the damage after `last` and some later row, and returns that row if more may follow.
    async fn cross_damage(
        &mut self,
        table: &Table,
        last: &[Cell],
        to: &mut Connection,
    ) -> Result<Option<Vec<Cell>>> {
        let mut resumed = None;
        let mut first = None;
        for key in later_keys(table, last) {
            let Some(mut rows) = self.read(table, ">=", &key, 1).await? else { continue };
            resumed = rows.last().filter(|row| is_before(table, last, row)).cloned();
            let mut bound = key;
            loop {
                first = rows.last().cloned().or(first);
                self.save(table, rows, to).await?;
                rows = self.read(table, "<", &bound, 1).await?.unwrap_or_default();
                match rows.last() {
                    Some(row) if is_before(table, last, row) && is_before(table, row, &bound) => {
                        bound = row.clone()
                    }
                    _ => break,
                }
            }
            break;
        }
        let is_start = !is_before(table, &table.first_key(), last);
        let start =
            if is_start { "its start".to_owned() } else { format!("the key {}", table.named(last).key()) };
        let end = first.map_or("its end".to_owned(), |row| format!("the key {}", table.named(&row).key()));
        let mut loss = format!("The rows of `{}` between {start} and {end} cannot be read.", table.name);
        if table.name == "records" {
            loss.push_str(" Rights, bans, tokens or subscriptions may be among them: check who has access.");
        }
        self.losses.push(loss);
        Ok(resumed)
    }

    async fn save(&mut self, table: &Table, rows: Rows, to: &mut Connection) -> Result<()> {
        let mut sound = Vec::new();
        for row in rows {
            match flaw_of(&table.named(&row)) {
                Some(flaw) => {
                    self.losses
                        .push(format!("Damaged, and left out: {}.", flaw.describe(&mut self.from).await));
                    self.recover().await?;
                }
                None => sound.push(row),
            }
        }
        if !sound.is_empty() {
            // A damaged table may give a row twice, or with a null where none can be.
            let mut insert = table.insert(to.sql(""), sound);
            insert.text = insert.text.replacen("INSERT", "INSERT OR IGNORE", 1);
            to.fetch(insert).await?;
        }
        Ok(())
    }
}

fn is_before(table: &Table, first: &[Cell], second: &[Cell]) -> bool {
    let part = |cell: &Cell| match cell {
        Cell::Int(int) => (*int, None),
        Cell::Text(text) => (None, text.clone()),
        _ => (None, None),
    };
    let key = |row: &[Cell]| row[..table.key_columns].iter().map(part).collect::<Vec<_>>();
    key(first) < key(second)
}

/// Keys after that of `last`, in rising order: densely near it, and sparsely far from it.
fn later_keys(table: &Table, last: &[Cell]) -> Vec<Vec<Cell>> {
    let least = table.first_key();
    let mut keys = Vec::new();
    for column in (0..table.key_columns).rev() {
        let values: Vec<Cell> = match &last[column] {
            // No key is negative.
            Cell::Int(Some(int)) => std::iter::successors(Some(1_i64), |step| step.checked_add(step / 8 + 1))
                .map_while(|step| (*int).max(0).checked_add(step))
                .map(Cell::from)
                .collect(),
            Cell::Text(Some(text)) => {
                let places = text.char_indices().chain([(text.len(), ' ')]).rev();
                let greater = |(at, own): (usize, char)| {
                    (own..='~').skip(1).map(move |next| format!("{}{next}", &text[..at]))
                };
                places.flat_map(greater).map(Cell::from).collect()
            }
            _ => Vec::new(),
        };
        keys.extend(
            values.into_iter().map(|value| [&last[..column], &[value], &least[column + 1..]].concat()),
        );
    }
    keys
}
