//! Sorts items into templates, and their cells into columns.
//!
//! A column follows a name across templates, so a key that comes and goes keeps its run of values.

use ctxstore_schema::Item;
use foldhash::HashMap;

use super::draft::{Draft, Role};
use super::fit::Shape;
use super::{block, require};
use crate::column::{ColumnWriter, integers};
use crate::content::lexer::{self, Slot};
use crate::content::{Cell, Kind};
use crate::template::Template;
use crate::wire::Put;
use crate::{Effort, ItemView, MAX_CELLS, MAX_TEMPLATE_BYTES, Result};

/// How many of the templates last used are tried before a new one is drafted.
const RECENT: usize = 8;
/// Content with more slots is kept whole.
const MAX_SLOTS: usize = 512;
/// Past so many templates plain text is taken for prose, and kept whole.
const MAX_PLAIN_TEMPLATES: usize = 32;

pub(super) struct Shapes {
    items: usize,
    cuts_content: bool,
    shapes: Vec<Shape>,
    known: HashMap<Template, usize>,
    recent: Vec<usize>,
    /// The template of each item.
    rows: Vec<i64>,
    columns: Vec<ColumnWriter>,
    /// The columns for a name, of which a template that repeats the name needs several.
    named: HashMap<(Role, Vec<u8>, Kind), Vec<usize>>,
    /// The last item that was drafted with each column.
    last_users: Vec<usize>,
    cell_count: usize,
}

impl Shapes {
    pub fn new(items: usize, cuts_content: bool) -> Self {
        Self {
            items,
            cuts_content,
            shapes: Vec::new(),
            known: HashMap::default(),
            recent: Vec::new(),
            rows: Vec::with_capacity(items),
            columns: Vec::new(),
            named: HashMap::default(),
            last_users: Vec::new(),

            cell_count: 0,
        }
    }

    pub fn push(&mut self, view: &ItemView<'_>) {
        let mut cells = Vec::with_capacity(view.item.attributes.len() + 1);
        let shape = self.fit(view, &mut cells).unwrap_or_else(|| self.draft(view, &mut cells));
        for (&column, cell) in self.shapes[shape].template.columns.iter().zip(&cells) {
            self.columns[column].push(cell, view.item.time.micros());
        }
        self.cell_count += cells.len();
        self.rows.push(shape as i64);
    }

    fn fit<'a>(&mut self, view: &ItemView<'a>, cells: &mut Vec<Cell<'a>>) -> Option<usize> {
        let cuts_plain_text = self.cuts_plain_text(view.item);
        let place = self.recent.iter().position(|&shape| {
            self.shapes[shape].fit(view, cells).is_some()
                && !(cuts_plain_text && cells.first().is_some_and(hides_numbers))
        })?;
        self.recent[..=place].rotate_right(1);
        Some(self.recent[0])
    }

    fn cuts_plain_text(&self, item: &Item) -> bool {
        let is_plain = || item.content_type.as_ref().is_some_and(|media| media.as_str().starts_with("text/"));
        self.cuts_content && self.shapes.len() < MAX_PLAIN_TEMPLATES && is_plain()
    }

    fn slots(&self, item: &Item) -> Vec<Slot> {
        let content = item.content.as_deref().unwrap_or_default();
        let slots = match item.content_type.as_ref().filter(|_| self.cuts_content) {
            Some(media) if media.is_json() => lexer::json(content),
            Some(media) if media.is_xml() => lexer::xml(content),
            _ if self.cuts_plain_text(item) && hides_numbers(&Cell::spelling(content.trim_ascii())) => {
                lexer::plain(content)
            }
            _ => Vec::new(),
        };
        if (1..=MAX_SLOTS).contains(&slots.len()) { slots } else { lexer::whole(content) }
    }

    fn draft<'a>(&mut self, view: &ItemView<'a>, filled: &mut Vec<Cell<'a>>) -> usize {
        let Draft { mut template, names, cells } = Draft::new(view, self.slots(view.item));
        let column = |((role, name), cell): (_, &Cell<'_>)| self.column(role, name, cell.kind());
        template.columns = names.into_iter().zip(&cells).map(column).collect();
        let shape = *self.known.entry(template).or_insert_with_key(|template| {
            self.shapes
                .push(Shape { template: template.clone(), kinds: cells.iter().map(Cell::kind).collect() });
            self.shapes.len() - 1
        });
        *filled = cells;
        self.recent.retain(|&other| other != shape);
        self.recent.truncate(RECENT - 1);
        self.recent.insert(0, shape);
        shape
    }

    /// The first column for this name that the item being drafted does not use yet.
    fn column(&mut self, role: Role, name: Vec<u8>, kind: Kind) -> usize {
        let item = self.rows.len();
        let columns = self.named.entry((role, name, kind)).or_default();
        let column =
            columns.iter().copied().find(|&column| self.last_users[column] != item).unwrap_or_else(|| {
                columns.push(self.columns.len());
                self.columns.push(ColumnWriter::new(kind, if item == 0 { self.items } else { 0 }));
                self.last_users.push(item);
                self.columns.len() - 1
            });
        self.last_users[column] = item;
        column
    }

    pub fn text_bytes(&self) -> usize {
        self.columns.iter().map(ColumnWriter::text_bytes).sum()
    }

    pub fn write(&self, out: &mut Vec<u8>, effort: Effort) -> Result<()> {
        require(self.cell_count <= MAX_CELLS, "the items hold too many values")?;
        out.count(self.columns.len());
        for column in &self.columns {
            out.count(column.kind() as usize);
            block(out, |out| column.write(out, effort))?;
        }
        let mut templates = Vec::new();
        templates.list(&self.shapes, |out, shape| shape.template.write(out));
        require(templates.len() <= MAX_TEMPLATE_BYTES, "the items differ too much")?;
        out.count(templates.len());
        out.packed(&templates, effort)?;
        integers::write(out, &self.rows, effort)
    }
}

fn hides_numbers(cell: &Cell<'_>) -> bool {
    matches!(cell, Cell::Text(text) if text.iter().any(u8::is_ascii_digit))
}
