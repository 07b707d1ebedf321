//! Reads one attribute from each of very many items.

use std::ops::ControlFlow;

use ctxstore_schema::filter::columns::Values;
use ctxstore_schema::filter::index;
use ctxstore_schema::{Time, Value};
use ctxstore_segment::Segment;

use super::SortKey;
use super::row_points::{self, Point};
use super::walk::{MetRows, Visit, Walk};
use crate::model::{Entry, NodeId, Pos};
use crate::store::Result;

/// Some items of one node in order of position, in columns of one length.
///
/// Rows come first, singly and in no order. Segments follow node by node, and may overlap in time.
#[derive(Clone, Copy)]
pub(crate) struct Points<'a> {
    pub node: NodeId,
    /// For a segment: neither it nor a later one of this node has an item before this time.
    pub sealed_from: Option<i64>,
    pub times: &'a [i64],
    pub positions: &'a [Pos],
    /// NaN for an item that is to be left out.
    pub numbers: &'a [f64],
}

impl Walk<'_> {
    pub async fn points(
        &self,
        attribute: &str,
        mut take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let met = match self.filter {
            None => self.unfiltered_row_points(attribute, &mut take).await?,
            Some(_) => self.rows(|entry| give_row(entry, attribute, index::number, &mut take)).await?,
        };
        let Some(met) = met else { return Ok(()) };
        let name = attribute.to_owned();
        let decode = move |segment: &Segment| segment.numbers(&name);
        let give = |visit: Visit<'_>, numbers: Option<Vec<f64>>| {
            Ok(numbers.map_or(ControlFlow::Continue(()), |numbers| give_segment(&visit, numbers, &mut take)))
        };
        self.segments(met, |summary| summary.has_number(attribute), decode, give).await
    }

    /// Without a filter, the rows need not be read whole.
    async fn unfiltered_row_points(
        &self,
        attribute: &str,
        mut take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<Option<MetRows>> {
        let mut met = MetRows::default();
        let mut flow = ControlFlow::Continue(());
        let give = |point: Point| {
            met.add(point.node, point.sort_key.pos);
            flow = give_point(point, &mut take);
            flow
        };
        row_points::points(self.store, self.scope, self.time_range, attribute, self.budget, give).await?;
        Ok(flow.is_continue().then_some(met))
    }

    pub async fn coded_points(
        &self,
        attribute: &str,
        mut code: impl FnMut(&Value) -> f64 + Send,
        mut take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let rows = self.rows(|entry| give_row(entry, attribute, |value| Some(code(value)), &mut take));
        let Some(met) = rows.await? else { return Ok(()) };
        let name = attribute.to_owned();
        let decode = move |segment: &Segment| segment.attribute(&name);
        let give = |visit: Visit<'_>, values: Values<'_>| {
            let mut codes = vec![f64::NAN; visit.wanted.len()];
            each_wanted(&values, visit.wanted, |index, value| codes[index] = code(value));
            Ok(give_segment(&visit, codes, &mut take))
        };
        self.segments(met, |_| true, decode, give).await
    }
}

/// Calls `take` with the index and the value of each wanted item that has one.
pub(super) fn each_wanted(values: &Values<'_>, wanted: &[bool], mut take: impl FnMut(usize, &Value)) {
    for index in (0..wanted.len()).filter(|&index| wanted[index]) {
        match values {
            Values::Numbers(numbers) if numbers[index].is_nan() => {}
            Values::Numbers(numbers) => take(index, &Value::Number(numbers[index])),
            Values::Times(times) => take(index, &Value::Time(Time::from_micros(times[index]))),
            Values::Listed { entries, rows } => {
                entries[rows[index] as usize].iter().for_each(|value| take(index, value))
            }
        }
    }
}

fn give_row(
    entry: &Entry,
    attribute: &str,
    number: impl FnOnce(&Value) -> Option<f64>,
    take: impl FnOnce(Points<'_>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    match entry.item.attributes.get(attribute).and_then(number) {
        Some(number) => give_point(Point { node: entry.node, sort_key: SortKey::from(entry), number }, take),
        None => ControlFlow::Continue(()),
    }
}

fn give_point(
    Point { node, sort_key, number }: Point,
    take: impl FnOnce(Points<'_>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    take(Points {
        node,
        sealed_from: None,
        times: &[sort_key.time],
        positions: &[sort_key.pos],
        numbers: &[number],
    })
}

fn give_segment(
    visit: &Visit<'_>,
    mut numbers: Vec<f64>,
    take: impl FnOnce(Points<'_>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let Visit { info, times, positions, wanted, .. } = *visit;
    if wanted.contains(&false) {
        numbers
            .iter_mut()
            .zip(wanted)
            .for_each(|(number, &wanted)| *number = if wanted { *number } else { f64::NAN });
    }
    take(Points {
        node: info.node,
        sealed_from: Some(*info.times.start()),
        times,
        positions,
        numbers: &numbers,
    })
}
