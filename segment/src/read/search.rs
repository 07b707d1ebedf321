//! Gives one attribute or property of all items at once, decoding only the columns that hold it.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeSet;

use ctxstore_schema::filter::columns::{self, Columns, Values};
use ctxstore_schema::filter::index::{self, Property};
use ctxstore_schema::{Filter, Item, NodeName, Value};

use super::Segment;
use crate::column::Column;
use crate::content::{Cell, Kind, Type};
use crate::template::{Field, Source, Template};
use crate::wire::utf8;
use crate::{Error, Result};

/// Where each template has one field.
struct Sources(Vec<Option<Source>>);

impl Segment {
    /// The number that each item's attribute is or spells, else NaN; `None` if no item has one.
    pub fn numbers(&self, attribute: &str) -> Result<Option<Vec<f64>>, Error> {
        let sources = self.sources(attribute, |template| &template.attributes);
        if sources.0.iter().all(Option::is_none) {
            return Ok(None);
        }
        let numbers = match self.values(&sources)? {
            Values::Numbers(numbers) => numbers,
            Values::Times(_) => return Ok(None),
            Values::Listed { entries, rows } => {
                let number =
                    |entry: &Option<Value>| entry.as_ref().and_then(index::number).unwrap_or(f64::NAN);
                let numbers: Vec<f64> = entries.iter().map(number).collect();
                rows.iter().map(|&entry| numbers[entry as usize]).collect()
            }
        };
        Ok(numbers.iter().any(|number| !number.is_nan()).then_some(numbers))
    }

    /// What each item has for an attribute.
    pub fn attribute(&self, name: &str) -> Result<Values<'static>, Error> {
        self.values(&self.sources(name, |template| &template.attributes))
    }

    /// For each shape that a wanted item has: the names of its attributes, and the index of the last such item.
    pub fn shapes(&self, wanted: &[bool]) -> Vec<(Vec<&str>, usize)> {
        let mut examples = vec![None; self.layout.templates.len()];
        for index in (0..self.len).zip(wanted).filter_map(|(index, &wanted)| wanted.then_some(index)) {
            examples[self.layout.template_of(index)] = Some(index);
        }
        let shapes = self.layout.templates.iter().zip(examples).filter_map(|(template, example)| {
            Some((template.attributes.iter().map(|field| field.name.as_str()).collect(), example?))
        });
        shapes.collect()
    }

    /// Whether the filter matches each item, as one of `node`.
    pub fn matches(&self, filter: &Filter, node: &NodeName) -> Result<Vec<bool>, Error> {
        columns::matches(filter, &InNode { segment: self, node })
    }

    fn sources(&self, name: &str, fields: fn(&Template) -> &[Field]) -> Sources {
        let source =
            |template| fields(template).iter().rfind(|field| field.name == name).map(|field| field.source);
        Sources(self.layout.templates.iter().map(source).collect())
    }

    /// The column that holds a template's field, and the type that it gives.
    fn origin(&self, sources: &Sources, template: usize) -> Option<(usize, Type)> {
        let Source::Slot(slot, given) = sources.0[template]? else { return None };
        Some((self.layout.templates[template].columns[slot], given))
    }

    fn values(&self, sources: &Sources) -> Result<Values<'static>> {
        let origins: Vec<_> = (0..sources.0.len()).map(|template| self.origin(sources, template)).collect();
        let distinct: BTreeSet<_> = origins.iter().flatten().copied().collect();
        let is_decimal =
            |&(column, given): &_| given == Type::Number && self.layout.kind(column) == Kind::Decimal;
        if sources.0.contains(&Some(Source::Content)) || !distinct.iter().all(is_decimal) {
            return self.listed(sources, &origins, distinct);
        }
        if let (1, Some(&(column, _))) = (distinct.len(), distinct.first())
            && !origins.contains(&None)
        {
            return self.layout.numbers(column).map(Values::Numbers);
        }
        let mut numbers = vec![f64::NAN; self.len];
        for origin in distinct {
            for ((index, template), number) in
                self.layout.users(origin.0, self.len).zip(self.layout.numbers(origin.0)?)
            {
                if origins[template] == Some(origin) {
                    numbers[index] = number;
                }
            }
        }
        Ok(Values::Numbers(numbers))
    }

    /// Values of any type. Each distinct text is one entry, so that a filter looks at it once.
    fn listed(
        &self,
        sources: &Sources,
        origins: &[Option<(usize, Type)>],
        distinct: BTreeSet<(usize, Type)>,
    ) -> Result<Values<'static>> {
        let mut entries = vec![None];
        let mut rows = vec![0; self.len];
        for origin @ (column, given) in
            distinct.into_iter().filter(|origin| self.layout.kind(origin.0) == Kind::Text)
        {
            let Column::Texts(texts) = self.layout.column(column)? else { continue };
            let mut known = vec![0; texts.entries().count()];
            for (row, (index, template)) in self.layout.users(column, self.len).enumerate() {
                if origins[template] != Some(origin) {
                    continue;
                }
                let entry = &mut known[texts.rows()[row] as usize];
                if *entry == 0 {
                    *entry = entries.len() as u32;
                    entries.push(Some(Cell::text(texts.get(row)).value(given)?));
                }
                rows[index] = *entry;
            }
        }
        for (index, row) in rows.iter_mut().enumerate().filter(|(_, row)| **row == 0) {
            if let Some(source) = sources.0[self.layout.template_of(index)] {
                *row = entries.len() as u32;
                entries.push(Some(self.value(index, source)?));
            }
        }
        Ok(Values::Listed { entries, rows: rows.into() })
    }

    fn id_values(&self) -> Result<Values<'static>> {
        let ids = self.ids()?;
        let mut buffer = Vec::new();
        let spell = |index| {
            buffer.clear();
            ids.spell(index, &mut buffer);
            text(&buffer)
        };
        let entries = (0..self.len).map(spell).collect::<Result<_>>()?;
        Ok(Values::Listed { entries, rows: (0..self.len as u32).collect() })
    }
}

fn text(bytes: &[u8]) -> Result<Option<Value>> {
    Ok(Some(Value::Text(utf8(bytes)?.to_owned())))
}

struct InNode<'a> {
    segment: &'a Segment,
    node: &'a NodeName,
}

impl Columns for InNode<'_> {
    type Error = Error;

    fn count(&self) -> usize {
        self.segment.len
    }

    fn attribute(&self, name: &str) -> Result<Values<'_>> {
        self.segment.attribute(name)
    }

    fn located(&self, name: &str) -> Result<Values<'_>> {
        self.segment
            .values(&self.segment.sources(name, |template| template.location.as_deref().unwrap_or_default()))
    }

    fn property(&self, property: Property) -> Result<Values<'_>> {
        let segment = self.segment;
        let listed = |entries: Result<_>, rows| Ok(Values::Listed { entries: entries?, rows });
        match property {
            Property::Time => Ok(Values::Times(segment.times()?.into())),
            Property::Published => Ok(Values::Times(segment.published()?.into())),
            Property::Seq => Ok(Values::Numbers(
                segment.run(&segment.seqs)?.iter().map(|&seq| seq as u64 as f64).collect(),
            )),
            Property::Size => Ok(Values::Numbers(segment.sizes()?.iter().map(|&size| size as f64).collect())),
            Property::Id => segment.id_values(),
            Property::Node => {
                listed(Ok(vec![text(self.node.as_str().as_bytes())?]), vec![0; segment.len].into())
            }
            Property::Publisher => {
                let publishers = segment.publishers()?;
                listed(publishers.entries().map(text).collect(), Cow::Borrowed(publishers.rows()))
            }
            Property::ContentType => {
                let name =
                    |template: &Template| Some(Value::Text(template.content_type.as_ref()?.to_string()));
                let rows = (0..segment.len).map(|index| segment.layout.template_of(index) as u32).collect();
                listed(Ok(segment.layout.templates.iter().map(name).collect()), rows)
            }
        }
    }

    fn compare_ids(&self, text: &str) -> Result<Vec<Ordering>> {
        Ok(self.segment.ids()?.compare(text.as_bytes()))
    }

    fn item(&self, index: usize) -> Result<Item> {
        Ok(self.segment.item(index, self.node)?.item)
    }
}
