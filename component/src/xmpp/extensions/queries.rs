//! Questions about items.

use ctxstore_schema::ItemRef;
use ctxstore_schema::query::{Series, SeriesQuery};
use ctxstore_schema::xml::{self, Xml, ns, read_json};
use serde::Serialize;

use super::{Results, json_result};
use crate::service::search::{cursor_after, cursor_at};
use crate::xmpp::payload::described;
use crate::xmpp::request::{Outcome, Request};

/// The most that one bucket of a series takes as JSON, with its quotes escaped.
const BUCKET_BYTES: usize = 290;
/// The most that each further figure adds.
const STATISTIC_BYTES: usize = 58;

pub async fn get(request: Request<'_>) -> Outcome {
    let entry = request
        .service
        .item(&request.actor, &request.node()?, &xml::required(&request.payload, "id")?)
        .await?;
    Ok(Xml::build(|xml| xml.tag_in("get", ns::CTXSTORE).wrap(&described(&entry.item, request.room()))))
}

pub async fn search(request: Request<'_>) -> Outcome {
    let node = request.optional_node()?;
    let query = read_json(&request.payload)?;
    let (entries, next) = request.service.search_entries(&request.actor, node.as_ref(), &query).await?;
    let mut results = Results::new(&request);
    if entries.is_empty() {
        let warnings = request.service.explain_empty_search(&request.actor, node.as_ref(), &query).await?;
        if !warnings.is_empty() {
            results.children.json(&serde_json::json!({ "warnings": warnings }));
        }
    }
    let cut = results.fill(&entries, |entry, room| described(&entry.item, room));
    results.finish("search", cut.map(|last| cursor_after(last)).or(next))
}

pub async fn latest(request: Request<'_>) -> Outcome {
    let latest = request.service.latest(&request.actor, &read_json(&request.payload)?).await?;
    let mut results = Results::new(&request);
    // Refusals have no second page: if they do not fit, the whole reply is refused.
    latest.refused.iter().for_each(|refusal| results.children.json(refusal));
    let cut = results.fill(&latest.items, described);
    results.finish("latest", cut.map(|last| last.node.to_string()).or(latest.next))
}

pub async fn series(request: Request<'_>) -> Outcome {
    let node = request.optional_node()?;
    let query: SeriesQuery = read_json(&request.payload)?;
    let mut list = request.service.series(&request.actor, node.as_ref(), &query).await?;
    let mut results = Results::new(&request);
    // All series are cut at one time, so that the next page is one question again.
    let mut times: Vec<_> =
        list.series.iter().flat_map(|series| &series.buckets).map(|bucket| bucket.time).collect();
    times.sort_unstable();
    let names = |series: &Series| 2 * json_bytes(&(&series.node, &series.attribute)) + BUCKET_BYTES;
    let frame = list.series.iter().map(names).sum::<usize>() + json_bytes(&list.warnings);
    let fitting = results.room.saturating_sub(frame) / (BUCKET_BYTES + STATISTIC_BYTES * query.with.len());
    let next = times.iter().skip(fitting).find(|&time| Some(time) > times.first()).copied();
    list.series
        .iter_mut()
        .for_each(|series| series.buckets.retain(|bucket| next.is_none_or(|next| bucket.time < next)));
    if query.is_for_list() {
        results.children.json(&list)
    } else {
        results.children.json(&list.into_single())
    }
    results.finish("series", next.map(|time| time.to_string()))
}

/// What a value takes in a stanza.
fn json_bytes(value: &impl Serialize) -> usize {
    Xml::build(|xml| xml.json(value)).routed_len()
}

/// How many of the entries fit into so many bytes, and at least one.
fn fitting(entries: &[impl Serialize], mut room: usize) -> usize {
    let fits = |entry: &&_| room.checked_sub(json_bytes(entry)).map(|left| room = left).is_some();
    entries.iter().take_while(fits).count().max(1)
}

pub async fn states(request: Request<'_>) -> Outcome {
    let mut states =
        request.service.states(&request.actor, &request.node()?, &read_json(&request.payload)?).await?;
    let totals = json_bytes(&(&states.totals, &states.buckets, &states.warnings));
    let count = fitting(&states.states, Results::new(&request).room.saturating_sub(totals));
    states.next = states.states.get(count).map(cursor_at).or(states.next);
    states.states.truncate(count);
    json_result("states", &states)
}

pub async fn fields(request: Request<'_>) -> Outcome {
    let node = request.optional_node()?;
    let mut fields =
        request.service.fields(&request.actor, node.as_ref(), &read_json(&request.payload)?).await?;
    let count = fitting(&fields.fields, Results::new(&request).room);
    fields.truncated |= count < fields.fields.len();
    fields.fields.truncate(count);
    json_result("fields", &fields)
}

pub async fn lineage(request: Request<'_>) -> Outcome {
    let item = ItemRef { node: request.node()?, id: xml::required(&request.payload, "id")? };
    let lineage = request.service.lineage(&request.actor, &item, &read_json(&request.payload)?).await?;
    let mut results = Results::new(&request);
    let is_cut = results.fill_with_json(&lineage.missing).is_some()
        || results.fill(&lineage.items, described).is_some();
    results.finish_unpaged("lineage", is_cut || lineage.truncated)
}
