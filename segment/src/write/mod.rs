//! Turns items into a segment.
//!
//! Nothing is written that a reader would refuse. Every piece of an item is compared with what its template
//! and cells give back; a segment for keeping is also read back whole.

mod draft;
mod fit;
mod shapes;

use ctxstore_schema::{Item, Location};
use shapes::Shapes;

use crate::column::texts::TextsWriter;
use crate::column::{ids, integers};
use crate::content::is_same;
use crate::wire::{self, Put};
use crate::{
    Effort, Encoded, Error, ItemView, MAX_FIELDS, MAX_ITEMS, MAX_TEXT_BYTES, OwnedItem, Result, Segment,
    summary,
};

/// Encodes items of one node, in rising `pos`, at least one. Only their `node` is not kept.
pub fn encode(items: &[ItemView<'_>], effort: Effort) -> Result<Encoded, Error> {
    check(items)?;
    let summary = summary::write(items, effort)?;
    for cuts_content in [true, false] {
        let data = write(items, cuts_content, effort)?;
        if effort == Effort::Fast || reads_back(&data, items) {
            return Ok(Encoded { summary, data });
        }
        debug_assert!(false, "the items do not read back");
    }
    Err(Error::Refused("the items do not read back as they were"))
}

fn require(holds: bool, problem: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Refused(problem)) }
}

fn check(items: &[ItemView<'_>]) -> Result<()> {
    require((1..=MAX_ITEMS).contains(&items.len()), "a segment holds 1 to 16,384 items")?;
    require(items.is_sorted_by(|a, b| a.pos < b.pos), "the positions do not rise")?;
    items.iter().try_for_each(|ItemView { item, explicit_keys, .. }| {
        require(item.expires.is_none(), "an item expires")?;
        require(item.caused_by.is_empty(), "an item has causes")?;
        require(
            item.attributes.len().max(explicit_keys.len()) <= MAX_FIELDS,
            "an item has too many attributes",
        )
    })
}

fn write(items: &[ItemView<'_>], cuts_content: bool, effort: Effort) -> Result<Vec<u8>> {
    let mut shapes = Shapes::new(items.len(), cuts_content);
    items.iter().for_each(|view| shapes.push(view));
    let mut out = wire::open_frame();
    out.count(items.len());
    let text_bytes = write_properties(&mut out, items, effort)? + shapes.text_bytes();
    require(text_bytes <= MAX_TEXT_BYTES, "the items hold too much text")?;
    shapes.write(&mut out, effort)?;
    Ok(wire::close_frame(out))
}

/// Writes a block whose bytes `fill` gives.
fn block<T>(out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>) -> Result<T>) -> Result<T> {
    let mut bytes = Vec::with_capacity(256);
    let result = fill(&mut bytes)?;
    out.block(&bytes);
    Ok(result)
}

/// Writes the columns that every item has, and gives the bytes of their dictionaries.
fn write_properties(out: &mut Vec<u8>, items: &[ItemView<'_>], effort: Effort) -> Result<usize> {
    let each = |of: fn(&ItemView<'_>) -> i64| items.iter().map(of).collect::<Vec<_>>();
    let run = |out: &mut Vec<u8>, values: &[i64]| block(out, |out| integers::write(out, values, effort));
    let times = each(|view| view.item.time.micros());
    let published = each(|view| view.item.published.micros());
    run(out, &each(|view| view.pos))?;
    run(out, &each(|view| view.first_pos.is_some().into()))?;
    run(out, &each(|view| view.first_pos.map_or(0, |first| first.wrapping_sub(view.pos))))?;
    run(out, &each(|view| view.item.seq as i64))?;
    run(out, &each(|view| view.item.size.wrapping_sub(content_bytes(view.item)) as i64))?;
    run(out, &each(|view| view.accounted_bytes.wrapping_sub(view.item.size) as i64))?;
    run(out, &times)?;
    let forms = [integers::minus(&published, &times), published.clone()];
    block(out, |out| integers::write_smoothest(out, forms, effort))?;
    let mut publishers = TextsWriter::default();
    items.iter().for_each(|view| publishers.push(view.item.publisher.as_str().as_bytes()));
    block(out, |out| publishers.write(out, effort))?;
    let id_bytes = block(out, |out| ids::write(out, items, &times, &published, effort))?;
    Ok(publishers.bytes() + id_bytes)
}

fn content_bytes(item: &Item) -> u64 {
    item.content.as_ref().map_or(0, |content| content.len() as u64)
}

fn reads_back(data: &[u8], items: &[ItemView<'_>]) -> bool {
    let Ok(segment) = Segment::parse(data.to_vec().into()) else { return false };
    let is_read = |(index, view): (usize, &ItemView<'_>)| {
        segment.item(index, &view.item.node).is_ok_and(|read| is_same_item(&read, view))
    };
    items.iter().enumerate().all(is_read)
}

fn is_same_item(read: &OwnedItem, view: &ItemView<'_>) -> bool {
    let located =
        |item: &Item| item.location.as_deref().into_iter().flat_map(Location::fields).collect::<Vec<_>>();
    read.item == *view.item
        && read.item.attributes.values().zip(view.item.attributes.values()).all(|(a, b)| is_same(a, b))
        && located(&read.item).iter().zip(&located(view.item)).all(|(a, b)| is_same(&a.1, &b.1))
        && (read.pos, read.first_pos, read.accounted_bytes)
            == (view.pos, view.first_pos, view.accounted_bytes)
        && (&*read.explicit_keys, read.explicit_location) == (view.explicit_keys, view.explicit_location)
}

#[cfg(test)]
mod tests {
    use ctxstore_schema::{MediaType, Time};

    use super::*;

    fn reading(number: f64) -> Item {
        let time = Time::default();
        let mut item = Item::new("a".parse().unwrap(), time.into(), 1, time, "example.org".parse().unwrap());
        item.content_type = Some(MediaType::json());
        item.content = Some(r#"{"t":0}"#.into());
        item.attributes.insert("t".into(), number.into());
        item
    }

    fn view(item: &Item) -> ItemView<'_> {
        ItemView {
            pos: 1,
            first_pos: None,
            accounted_bytes: 0,
            explicit_keys: &[],
            explicit_location: false,
            item,
        }
    }

    #[test]
    fn uncut_content_reads_back_and_a_difference_is_noticed() {
        let data = write(&[view(&reading(0.0))], false, Effort::Small).unwrap();
        assert!(reads_back(&data, &[view(&reading(0.0))]));
        assert!(!reads_back(&data, &[view(&reading(-0.0))]));
    }
}
