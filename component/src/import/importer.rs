//! The importer's entry point: it checks a whole file, and then yields its items with their nodes and ids.
//!
//! A file that opens gives the same rows on every pass, as long as its bytes do not change. Whatever is
//! appended to it meanwhile is left out.

use ctxstore_schema::{NewItem, NodeName, Time};

use super::error::ImportError;
use super::ids::{FirstPass, IdGenerator};
use super::log::LogFile;
use super::options::ImportOptions;
use super::overview::Overview;
use super::row::ParsedRow;
use super::text::ReadSeek;

/// A row's item and the node that it is for, or why the row has none.
pub(crate) type RowResult = Result<(NodeName, NewItem), ImportError>;

/// A file that has been read to its end without an ambiguity.
pub(crate) struct Importer<'a> {
    log: LogFile<'a>,
    options: &'a ImportOptions,
    /// As it is before the first row. Each pass works on a copy.
    ids: IdGenerator,
    overview: Overview,
}

impl<'a> Importer<'a> {
    /// Reads the whole file, and calls `on_row` for each good row. `now` bounds the numbers that can be
    /// times. After an error nothing can be imported.
    pub fn open(
        source: &'a mut dyn ReadSeek,
        options: &'a ImportOptions,
        now: Time,
        mut on_row: impl FnMut(),
    ) -> Result<Self, ImportError> {
        let mut log = LogFile::open(source, options, now)?;
        let mut first_pass = FirstPass::default();
        let mut is_empty = true;
        let mut overview = Overview::default();
        for (line, row) in log.rows()? {
            is_empty = false;
            match row.and_then(|row| Ok((node_for(options, &row)?, row))) {
                Ok((node, ParsedRow { item, as_released, .. })) => {
                    first_pass.observe(as_released.as_deref().unwrap_or(&item));
                    overview.observe(line, node, &item);
                    on_row();
                }
                Err(ImportError::BadRow(_)) => {}
                Err(fatal) => return Err(fatal.on_line(line)),
            }
        }
        if is_empty {
            return Err(ImportError::Fatal("the file has no rows".to_owned()));
        }
        log.notes.extend(overview.notes());
        Ok(Self { log, options, ids: first_pass.finish(), overview })
    }

    /// What was concluded from the file, for the user to check. The notes quote the file unescaped.
    pub fn notes(&self) -> &[String] {
        &self.log.notes
    }

    /// How many rows give an item.
    pub fn row_count(&self) -> u64 {
        self.overview.rows
    }

    pub fn overview(&self) -> &Overview {
        &self.overview
    }

    /// Whether rows with the same node and id are to merge their fields. Else the first of them stays.
    pub fn merges(&self) -> bool {
        self.log.merges()
    }

    /// Reads the file from its start, and yields each row with its line. Every item has an id, which is
    /// the same on every pass. The caller may go on after a bad row, but not after a fatal error.
    pub fn rows(&mut self) -> Result<impl Iterator<Item = (usize, RowResult)>, ImportError> {
        let options = self.options;
        let mut ids = self.ids.clone();
        let mut with_id = move |row: ParsedRow| -> RowResult {
            let node = node_for(options, &row)?;
            let ParsedRow { mut item, as_released, .. } = row;
            if item.id.is_none() {
                item.id = Some(ids.next(&node, as_released.as_deref().unwrap_or(&item))?);
            }
            Ok((node, item))
        };
        Ok(self.log.rows()?.map(move |(line, row)| (line, row.and_then(&mut with_id))))
    }
}

/// Checks a row's item, and decides on its node.
fn node_for(options: &ImportOptions, row: &ParsedRow) -> Result<NodeName, ImportError> {
    row.item.check()?;
    let node = match (row.node.clone(), &options.node) {
        (None, None) => {
            return Err(ImportError::Fatal(
                "name the node for the rows: ctxstore import FILE NODE".to_owned(),
            ));
        }
        (None, Some(target)) => target.clone(),
        (Some(named), None) => named,
        (Some(named), Some(target)) => match below(&named, options.from.as_ref().unwrap_or(target)) {
            Some(rest) => format!("{target}{rest}").parse()?,
            None => {
                return Err(ImportError::Fatal(format!(
                    "it is for the node {named}. Leave out {target} to keep the file's names, \
                         or say with --from which of its nodes becomes {target}"
                )));
            }
        },
    };
    Ok(node)
}

/// The rest of `name` if it is `top` or below it.
fn below<'a>(name: &'a NodeName, top: &NodeName) -> Option<&'a str> {
    name.as_str().strip_prefix(top.as_str()).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}
