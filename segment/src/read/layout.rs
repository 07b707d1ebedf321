//! The templates of a segment, its columns, and which row of which column belongs to which item.
//!
//! A column's rows are counted from the templates, never read, so no item can ask for a row that is missing.

use bytes::Bytes;

use super::{Block, Lazy};
use crate::column::decimals::Decimals;
use crate::column::{Column, integers};
use crate::content::Kind;
use crate::template::Template;
use crate::wire::Reader;
use crate::{MAX_CELLS, MAX_TEMPLATE_BYTES, Result, ensure};

struct Stored {
    kind: Kind,
    rows: usize,
    block: Block<Column>,
}

/// The row of each slot of each item.
struct Rows {
    /// Where each item's slots start in `rows`.
    starts: Vec<u32>,
    rows: Vec<u16>,
}

pub(super) struct Layout {
    pub templates: Vec<Template>,
    template_bytes: usize,
    /// The template of each item; empty if there is only one.
    chosen: Vec<u16>,
    columns: Vec<Stored>,
    rows: Lazy<Rows>,
}

impl Layout {
    pub fn read(reader: &mut Reader<'_>, data: &Bytes, items: usize) -> Result<Self> {
        let columns = reader.list(MAX_CELLS, |reader| {
            let kind = Kind::ALL[reader.count(Kind::ALL.len() - 1)?];
            Ok(Stored { kind, rows: 0, block: Block::next(reader, data)? })
        })?;
        let template_bytes = reader.count(MAX_TEMPLATE_BYTES)?;
        let unpacked = reader.packed(template_bytes)?;
        let templates = Reader(&unpacked).list(items, |reader| Template::read(reader, columns.len()))?;
        let chosen = integers::read(reader, if templates.len() == 1 { 0 } else { items })?;
        ensure(
            chosen.iter().all(|&template| (template as u64) < templates.len() as u64),
            "a template is missing",
        )?;
        let chosen = chosen.into_iter().map(|template| template as u16).collect();
        let mut layout = Self { templates, template_bytes, chosen, columns, rows: Lazy::new() };
        layout.count_rows(items)?;
        Ok(layout)
    }

    fn count_rows(&mut self, items: usize) -> Result<()> {
        let mut users = vec![0; self.templates.len()];
        users[0] = items - self.chosen.len();
        self.chosen.iter().for_each(|&template| users[usize::from(template)] += 1);
        for (template, users) in self.templates.iter().zip(users) {
            template.columns.iter().for_each(|&column| self.columns[column].rows += users);
        }
        ensure(self.cells() <= MAX_CELLS, "there are too many values")
    }

    fn cells(&self) -> usize {
        self.columns.iter().fold(0, |cells, column| cells.saturating_add(column.rows))
    }

    /// What it takes before any column is decoded.
    pub fn packed_bytes(&self) -> usize {
        let templates = 6 * self.template_bytes + self.templates.len() * size_of::<Template>();
        templates + self.columns.len() * size_of::<Stored>() + 6 * self.chosen.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.packed_bytes() + 11 * self.cells()
    }

    pub fn is_packed(&self) -> bool {
        self.rows.decoded().is_none() && self.columns.iter().all(|column| column.block.is_packed())
    }

    pub fn text_blocks(&self) -> impl Iterator<Item = &Bytes> {
        self.columns.iter().filter(|column| column.kind == Kind::Text).map(|column| &column.block.bytes)
    }

    /// The number of an item's template.
    pub fn template_of(&self, index: usize) -> usize {
        self.chosen.get(index).map_or(0, |&template| template.into())
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.columns[column].kind
    }

    pub fn column(&self, column: usize) -> Result<&Column> {
        let Stored { kind, rows, block } = &self.columns[column];
        block.value.get(|| Column::read(*kind, &block.bytes, *rows))
    }

    /// The rows of a column of decimals, as floats. A scan reads each once, so they are not kept.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        let Stored { rows, block, .. } = &self.columns[column];
        match block.value.decoded() {
            Some(Column::Decimals(decimals)) => Ok(decimals.numbers()),
            _ => Decimals::read_numbers(&block.bytes, *rows),
        }
    }

    /// The row that an item's slot has in its column.
    pub fn row(&self, index: usize, slot: usize) -> Result<usize> {
        if self.chosen.is_empty() {
            return Ok(index);
        }
        let rows = self.rows.get(|| Ok(self.number_rows()))?;
        Ok(rows.rows[rows.starts[index] as usize + slot].into())
    }

    fn number_rows(&self) -> Rows {
        let mut next = vec![0; self.columns.len()];
        let mut starts = Vec::with_capacity(self.chosen.len());
        let mut rows = Vec::with_capacity(self.cells());
        for &template in &self.chosen {
            starts.push(rows.len() as u32);
            for &column in &self.templates[usize::from(template)].columns {
                rows.push(next[column]);
                next[column] += 1;
            }
        }
        Rows { starts, rows }
    }

    /// For each row of a column, the index of its item and the number of that item's template.
    pub fn users(&self, column: usize, items: usize) -> impl Iterator<Item = (usize, usize)> {
        let uses: Vec<bool> =
            self.templates.iter().map(|template| template.columns.contains(&column)).collect();
        (0..items).map(|index| (index, self.template_of(index))).filter(move |&(_, template)| uses[template])
    }
}
