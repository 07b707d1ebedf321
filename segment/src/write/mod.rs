//! Turns items into a segment.
//!
//! Nothing is written that a reader would refuse. Every piece of an item is compared with what its template
//! and cells give back; a segment for keeping is also read back whole.

mod body;
mod draft;
mod fit;
mod shapes;

pub use body::{Body, BodyWriter};
use ctxstore_schema::{Item, Location};

use crate::content::is_same;
use crate::wire::Put;
use crate::{Effort, Encoded, Error, ItemView, OwnedItem, Result, Segment};

/// Encodes items of one node, in rising `pos`, at least one. Only their `node` is not kept.
pub fn encode(items: &[ItemView<'_>], effort: Effort) -> Result<Encoded, Error> {
    let arrivals: Vec<_> = items.iter().map(ItemView::arrival).collect();
    for cuts_content in [true, false] {
        let mut writer = BodyWriter::with(items.len(), cuts_content, effort);
        items.iter().try_for_each(|view| writer.push(view))?;
        let encoded = writer.finish()?.complete(&arrivals)?;
        if effort == Effort::Fast || reads_back(&encoded.data, items) {
            return Ok(encoded);
        }
        debug_assert!(false, "the items do not read back");
    }
    Err(Error::Refused("the items do not read back as they were"))
}

fn require(holds: bool, problem: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Refused(problem)) }
}

/// Writes a block whose bytes `fill` gives.
fn block<T>(out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>) -> Result<T>) -> Result<T> {
    let mut bytes = Vec::with_capacity(256);
    let result = fill(&mut bytes)?;
    out.block(&bytes);
    Ok(result)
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
        let item = reading(0.0);
        let mut writer = BodyWriter::with(1, false, Effort::Small);
        writer.push(&view(&item)).unwrap();
        let data = writer.finish().unwrap().complete(&[view(&item).arrival()]).unwrap().data;
        assert!(reads_back(&data, &[view(&reading(0.0))]));
        assert!(!reads_back(&data, &[view(&reading(-0.0))]));
    }
}
