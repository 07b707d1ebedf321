//! Encodes in two steps: first what the items hold, then how they arrived.
//!
//! The first step is nearly all of the work, and needs nothing that the store gives an item on its arrival.

use super::shapes::Shapes;
use super::{block, require};
use crate::column::texts::TextsWriter;
use crate::column::{ids, integers};
use crate::summary::Gatherer;
use crate::wire::{self, Put};
use crate::{
    Arrival, Effort, Encoded, Error, ItemView, MAX_FIELDS, MAX_ITEMS, MAX_TEXT_BYTES, Result, Summary,
};

/// Takes the items of a [`Body`] one at a time, so that the caller need not keep them.
pub struct BodyWriter {
    effort: Effort,
    shapes: Shapes,
    gatherer: Gatherer,
    publishers: TextsWriter,
    times: Vec<i64>,
    accounted_bytes: Vec<u64>,
    /// What each item's size is over its content, and its accounted bytes over its size.
    surpluses: [Vec<i64>; 2],
}

/// A segment that lacks only the [`Arrival`] of each item.
pub struct Body {
    effort: Effort,
    times: Vec<i64>,
    accounted_bytes: Vec<u64>,
    summary: Summary,
    /// The bytes of all dictionaries so far.
    text_bytes: usize,
    // Encoded columns, in the order of the format.
    sizes_and_times: Vec<u8>,
    publishers: Vec<u8>,
    shapes: Vec<u8>,
}

fn write_run(out: &mut Vec<u8>, values: &[i64], effort: Effort) -> Result<()> {
    block(out, |out| integers::write(out, values, effort))
}

impl BodyWriter {
    /// For so many items, with [`Effort::Fast`].
    pub fn new(items: usize) -> Self {
        Self::with(items, true, Effort::Fast)
    }

    pub(super) fn with(items: usize, cuts_content: bool, effort: Effort) -> Self {
        Self {
            effort,
            shapes: Shapes::new(items, cuts_content),
            gatherer: Gatherer::new(items, effort),
            publishers: TextsWriter::default(),
            times: Vec::with_capacity(items),
            accounted_bytes: Vec::with_capacity(items),
            surpluses: [Vec::with_capacity(items), Vec::with_capacity(items)],
        }
    }

    /// Adds an item. It does not read the fields that an [`Arrival`] has.
    pub fn push(&mut self, view: &ItemView<'_>) -> Result<(), Error> {
        let item = view.item;
        require(item.expires.is_none(), "an item expires")?;
        require(item.caused_by.is_empty(), "an item has causes")?;
        let fields = item.attributes.len().max(view.explicit_keys.len());
        require(fields <= MAX_FIELDS, "an item has too many attributes")?;
        self.gatherer.add_item(item)?;
        self.shapes.push(view);
        self.publishers.push(item.publisher.as_str().as_bytes());
        self.times.push(item.time.micros());
        self.accounted_bytes.push(view.accounted_bytes);
        let content_bytes = item.content.as_ref().map_or(0, |content| content.len() as u64);
        self.surpluses[0].push(item.size.wrapping_sub(content_bytes) as i64);
        self.surpluses[1].push(view.accounted_bytes.wrapping_sub(item.size) as i64);
        Ok(())
    }

    /// Encodes what was pushed.
    pub fn finish(self) -> Result<Body, Error> {
        let Self { effort, times, .. } = self;
        require((1..=MAX_ITEMS).contains(&times.len()), "a segment holds 1 to 16,384 items")?;
        let text_bytes = self.publishers.bytes() + self.shapes.text_bytes();
        require(text_bytes <= MAX_TEXT_BYTES, "the items hold too much text")?;
        let [mut sizes_and_times, mut publishers, mut shapes] = [const { Vec::new() }; 3];
        for run in self.surpluses.iter().chain([&times]) {
            write_run(&mut sizes_and_times, run, effort)?;
        }
        block(&mut publishers, |out| self.publishers.write(out, effort))?;
        self.shapes.write(&mut shapes, effort)?;
        Ok(Body {
            effort,
            times,
            accounted_bytes: self.accounted_bytes,
            summary: self.gatherer.finish(),
            text_bytes,
            sizes_and_times,
            publishers,
            shapes,
        })
    }
}

impl Body {
    /// When each item was observed, in microseconds.
    pub fn times(&self) -> &[i64] {
        &self.times
    }

    /// What each item counts towards its node's bytes.
    pub fn accounted_bytes(&self) -> &[u64] {
        &self.accounted_bytes
    }

    /// The segment, given one arrival for each item, in rising `pos`.
    pub fn complete(&self, arrivals: &[Arrival<'_>]) -> Result<Encoded, Error> {
        let effort = self.effort;
        require(arrivals.len() == self.times.len(), "the arrivals are not one for each item")?;
        require(arrivals.is_sorted_by(|a, b| a.pos < b.pos), "the positions do not rise")?;
        let each = |of: fn(&Arrival<'_>) -> i64| arrivals.iter().map(of).collect::<Vec<_>>();
        let mut out = wire::open_frame();
        out.count(arrivals.len());
        write_run(&mut out, &each(|arrival| arrival.pos), effort)?;
        write_run(&mut out, &each(|arrival| arrival.first_pos.is_some().into()), effort)?;
        let replaced = each(|arrival| arrival.first_pos.map_or(0, |first| first.wrapping_sub(arrival.pos)));
        write_run(&mut out, &replaced, effort)?;
        write_run(&mut out, &each(|arrival| arrival.seq as i64), effort)?;
        out.extend(&self.sizes_and_times);
        let published = each(|arrival| arrival.published.micros());
        let forms = [integers::minus(&published, &self.times), published.clone()];
        block(&mut out, |out| integers::write_smoothest(out, forms, effort))?;
        out.extend(&self.publishers);
        let id_bytes = block(&mut out, |out| ids::write(out, arrivals, &self.times, &published, effort))?;
        require(self.text_bytes + id_bytes <= MAX_TEXT_BYTES, "the items hold too much text")?;
        out.extend(&self.shapes);
        Ok(Encoded { summary: self.summary.with_arrivals(arrivals).write(), data: wire::close_frame(out) })
    }
}
