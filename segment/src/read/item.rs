//! Puts an item together again from its template and its rows.

use ctxstore_schema::{Item, Location, NodeName, Time, Value};

use super::Segment;
use crate::content::{Cell, Type};
use crate::template::{Field, Source, Template};
use crate::wire::utf8;
use crate::{Error, OwnedItem, Result};

impl Segment {
    /// The item at this index, as one of `node`.
    pub fn item(&self, index: usize, node: &NodeName) -> Result<OwnedItem, Error> {
        if index >= self.len {
            return Err(Error::Refused("the segment has no item at that index"));
        }
        let template = self.template(index);
        let mut buffer = Vec::with_capacity(256);
        let mut item = self.bare_item(index, node, &mut buffer)?;
        self.describe(index, &mut item, &mut buffer)?;
        let has_first_pos = self.run(&self.has_first_pos)?[index] != 0;
        Ok(OwnedItem {
            pos: self.positions()?[index],
            first_pos: if has_first_pos { Some(self.creation_positions()?[index]) } else { None },
            accounted_bytes: item.size.wrapping_add_signed(self.run(&self.overheads)?[index]),
            explicit_keys: template.explicit_keys.clone(),
            explicit_location: template.explicit_location,
            item,
        })
    }

    fn bare_item(&self, index: usize, node: &NodeName, buffer: &mut Vec<u8>) -> Result<Item> {
        self.ids()?.spell(index, buffer);
        let id = utf8(buffer)?.parse().map_err(|_| Error::Damaged("an id is invalid"))?;
        let seq = self.run(&self.seqs)?[index] as u64;
        let published = Time::from_micros(self.published()?[index]);
        let mut item = Item::new(node.clone(), id, seq, published, self.publisher(index)?.clone());
        item.time = Time::from_micros(self.times()?[index]);
        Ok(item)
    }

    /// Gives the item what its template holds or names.
    fn describe(&self, index: usize, item: &mut Item, content: &mut Vec<u8>) -> Result<()> {
        let template = self.template(index);
        self.spell_content(index, content)?;
        for Field { name, source } in &template.attributes {
            item.attributes.insert(name.clone(), self.value(index, *source)?);
        }
        if let Some(fields) = &template.location {
            let location = item.location.insert(Box::default());
            for Field { name, source } in fields {
                locate(location, name, self.value(index, *source)?)?;
            }
        }
        if let Some(slot) = template.extension {
            let mut xml = Vec::new();
            self.cell(index, slot)?.spell(&mut xml);
            item.extension_xml = Some(utf8(&xml)?.to_owned());
        }
        item.content_type = template.content_type.clone();
        item.charset = template.charset.clone();
        item.size = (content.len() as u64).wrapping_add_signed(self.run(&self.size_excess)?[index]);
        item.content = (!template.literals.is_empty()).then(|| bytes::Bytes::copy_from_slice(content));
        Ok(())
    }

    fn template(&self, index: usize) -> &Template {
        &self.layout.templates[self.layout.template_of(index)]
    }

    fn cell(&self, index: usize, slot: usize) -> Result<Cell<'_>> {
        let column = self.layout.column(self.template(index).columns[slot])?;
        column.get(self.layout.row(index, slot)?, || Ok(self.times()?[index]))
    }

    /// Replaces what `out` holds with the item's content.
    fn spell_content(&self, index: usize, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        let Some((first, later)) = self.template(index).literals.split_first() else { return Ok(()) };
        out.extend_from_slice(first);
        for (slot, literal) in later.iter().enumerate() {
            self.cell(index, slot)?.spell(out);
            out.extend_from_slice(literal);
        }
        Ok(())
    }

    pub(super) fn value(&self, index: usize, source: Source) -> Result<Value> {
        match source {
            Source::Slot(slot, given) => self.cell(index, slot)?.value(given),
            Source::Content => {
                let mut content = Vec::with_capacity(64);
                self.spell_content(index, &mut content)?;
                Cell::text(content.trim_ascii()).value(Type::Text)
            }
        }
    }

    pub(super) fn sizes(&self) -> Result<&[u64]> {
        let mut content = Vec::new();
        let size = |(index, &excess): (usize, &i64)| {
            self.spell_content(index, &mut content)?;
            Ok((content.len() as u64).wrapping_add_signed(excess))
        };
        Ok(self.sizes.get(|| self.run(&self.size_excess)?.iter().enumerate().map(size).collect())?)
    }
}

fn locate(location: &mut Location, name: &str, value: Value) -> Result<()> {
    const INVALID: Error = Error::Damaged("a location is invalid");
    let field = match (name, &value) {
        (_, Value::Text(text)) => return location.set(name, text).map_err(|_| INVALID),
        ("lat", _) => &mut location.lat,
        ("lon", _) => &mut location.lon,
        _ => return location.set(name, &value.to_string()).map_err(|_| INVALID),
    };
    *field = Some(value.as_number().ok_or(INVALID)?);
    Ok(())
}
