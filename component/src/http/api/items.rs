//! Searching and removing items.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::query::{ItemPage, ItemQuery, Order};
use ctxstore_schema::{Erasure, ItemId, RangeDeleted, RangeDeletion};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Reply, count, deleted};
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, Moment, Name, OptionalName, Query, filter};
use crate::service::Retraction;

#[derive(Default, PartialEq, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Searching {
    /// In place of a search: these items of a leaf.
    id: Vec<ItemId>,
    /// Only items that match this filter.
    r#where: Option<String>,
    /// Only items observed at or after this time.
    since: Option<Moment>,
    /// Only items observed before this time.
    until: Option<Moment>,
    /// Only content of this type; `image/*` is a family.
    r#type: Option<String>,
    /// Newest or oldest first.
    order: Order,
    /// Default 100, at most 1,000.
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// Search the items of a node or a subtree
#[utoipa::path(get, path = "/api/v1/items/{name}", tag = "items", params(Searching),
    responses((status = 200, body = ItemPage)))]
pub(super) async fn find_items(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(mut searching): Query<Searching>,
) -> Reply<ItemPage> {
    let ids = std::mem::take(&mut searching.id);
    if !ids.is_empty() {
        let node = node.filter(|_| searching == Searching::default());
        let node =
            node.ok_or_else(|| Problem::invalid("id needs a node's name, and goes with no other parameter"))?;
        let page = app.service.items(&actor, &node, &ids).await?;
        return Ok(Json(ItemPage::new(page.entries.iter().map(|entry| entry.item.clone()).collect(), None)));
    }
    let mut query = ItemQuery::default();
    query.filter = filter(searching.r#where.as_deref())?;
    query.content_type = searching.r#type;
    query.since = searching.since.map(Moment::past);
    query.until = searching.until.map(Moment::past);
    query.order = searching.order;
    query.limit = count(searching.limit);
    query.cursor = searching.cursor;
    Ok(Json(app.service.search(&actor, node.as_ref(), &query).await?))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Removing {
    /// Retract these items, all or none.
    id: Vec<ItemId>,
    /// Whether XMPP subscribers hear of the retraction. Default: the node's `notify_retract`.
    notify: Option<bool>,
    /// Purge the node.
    all: bool,
    /// Delete the items observed at or after this time, in a leaf or a subtree.
    since: Option<Moment>,
    /// Delete the items observed before this time.
    until: Option<Moment>,
    /// Delete the items that match this filter.
    r#where: Option<String>,
    /// With `since`, `until` or `where`: delete nothing, and only count.
    dry_run: bool,
    /// Reply only once the bytes are gone from the database's files.
    erase: bool,
}

/// What was erased, or for a range what was deleted.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it is only named in the OpenAPI document")]
enum Removed {
    Range(RangeDeleted),
    Erased(Erasure),
}

/// Retract items, delete a range of them, or purge a node
#[utoipa::path(delete, path = "/api/v1/items/{name}", tag = "items", params(Removing),
    responses((status = 204), (status = 200, body = Removed, description = "They are erased, or a range is deleted.")))]
pub(super) async fn remove_items(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(Removing { id: ids, notify, all, since, until, r#where, dry_run, erase }): Query<Removing>,
) -> Result<Response, Problem> {
    let is_range = since.is_some() || until.is_some() || r#where.is_some();
    let erasing = match (!ids.is_empty(), all, is_range) {
        (false, false, true) if notify.is_none() => {
            // An empty variable in a script must not widen what is deleted.
            let filter = r#where.as_deref().map(str::parse).transpose()?;
            let mut range = RangeDeletion::default();
            range.since = since.map(Moment::past);
            range.until = until.map(Moment::past);
            range.filter = filter;
            range.dry_run = dry_run;
            range.erase = erase;
            return Ok(Json(app.service.delete_range(&actor, &node, range).await?).into_response());
        }
        (_, _, false) if dry_run => return Err(Problem::invalid("dry_run goes with since, until or where")),
        (true, false, false) => app.service.retract(&actor, node, ids, Retraction { notify, erase }).await?,
        (false, true, false) => app.service.purge(&actor, node, erase).await?,
        _ => {
            return Err(Problem::invalid(
                "give either id, to retract items, or all=true, to purge the node, or since, until or where, to delete a range",
            ));
        }
    };
    deleted(&app, &actor, erasing).await
}
