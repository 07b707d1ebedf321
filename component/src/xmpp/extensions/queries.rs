//! Questions about items.

use ctxstore_schema::ItemRef;
use ctxstore_schema::xml::{self, Xml, ns, read_json};

use super::Results;
use crate::service::search::cursor_after;
use crate::xmpp::payload::described;
use crate::xmpp::request::{Outcome, Request};

/// The most that one bucket of a series takes as JSON.
const BUCKET_BYTES: usize = 200;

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
    let query = read_json(&request.payload)?;
    let mut series = request.service.series(&request.actor, node.as_ref(), &query).await?;
    let mut results = Results::new(&request);
    let fitting = (results.room / BUCKET_BYTES).max(1);
    let next = series.buckets.get(fitting).map(|bucket| bucket.time.to_string());
    series.buckets.truncate(fitting);
    results.children.json(&series);
    results.finish("series", next)
}

pub async fn lineage(request: Request<'_>) -> Outcome {
    let item = ItemRef { node: request.node()?, id: xml::required(&request.payload, "id")? };
    let lineage = request.service.lineage(&request.actor, &item, &read_json(&request.payload)?).await?;
    let mut results = Results::new(&request);
    let is_cut = results.fill_with_json(&lineage.missing).is_some()
        || results.fill(&lineage.items, described).is_some();
    results.finish_unpaged("lineage", is_cut || lineage.truncated)
}
