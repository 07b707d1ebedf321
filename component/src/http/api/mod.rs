//! The routes that need a caller, one file for each kind of resource.

mod accounts;
mod affiliations;
mod alerts;
mod audit;
mod batch;
mod batch_receipt;
mod content;
mod devices;
mod directory;
mod events;
mod export;
mod form;
mod history;
mod imports;
mod ingest;
mod items;
mod node_search;
mod nodes;
mod openmetrics;
mod processors;
mod publish;
mod series;
mod shares;
mod subscriptions;
mod tokens;
mod updates;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::directory::Call;
use ctxstore_schema::query::{Direction, Order};
use utoipa_axum::routes;

pub(super) use self::batch::receive;
pub(super) use self::tokens::Me;
use super::App;
use super::problem::Problem;
use super::request::{Moment, Span};
use super::routes::Routes;
use crate::service::{Actor, Erasing};

type Reply<T> = Result<Json<T>, Problem>;

/// Any bytes.
#[derive(utoipa::ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "it is only named in the OpenAPI document")]
struct Binary(Vec<u8>);

pub(super) fn routes() -> Routes {
    Routes::new()
        .route(routes!(nodes::get_node, nodes::put_node, nodes::patch_node, nodes::delete_node))
        .route(routes!(node_search::find_nodes, nodes::create_instant_node))
        .route(routes!(nodes::get_defaults))
        .route(routes!(publish::publish, items::remove_items))
        .route_with_root(routes!(items::find_items))
        .route_with_root(routes!(batch::publish_batch, export::export))
        .route_with_root(routes!(imports::import_file))
        .route(routes!(ingest::ingest_query, ingest::ingest_body))
        .route(routes!(devices::add_device, devices::remove_devices))
        .route_with_root(routes!(devices::list_devices))
        .route(routes!(shares::add_share, shares::remove_shares))
        .route_with_root(routes!(shares::list_shares))
        .route(routes!(content::get_content))
        .route_with_root(routes!(history::get_latest))
        .route(routes!(history::get_latest_of_many))
        .route_with_root(routes!(series::get_series))
        .route(routes!(history::get_states))
        .route_with_root(routes!(history::get_fields))
        .route(routes!(history::get_causes))
        .route_with_root(routes!(events::stream_events))
        .route(routes!(events::acknowledge))
        .route_with_root(routes!(
            subscriptions::list_subscriptions,
            subscriptions::subscribe,
            subscriptions::set_options,
            subscriptions::unsubscribe
        ))
        .route_with_root(routes!(subscriptions::list_subscribers))
        .route(routes!(subscriptions::decide))
        .route(routes!(affiliations::list_own_affiliations))
        .route(routes!(affiliations::list_affiliations, affiliations::set_affiliations))
        .route(routes!(affiliations::list_readers))
        .route(routes!(accounts::get_account, accounts::remove_account))
        .route_with_root(routes!(audit::read_audit))
        .route(routes!(processors::list_processors))
        .route(routes!(processors::get_processor, processors::put_processor, processors::delete_processor))
        .route(routes!(processors::list_members, processors::message_members))
        .route(routes!(alerts::list_firing))
        .route(routes!(alerts::act_on_alert))
        .route(routes!(directory::register, directory::unregister))
        .route(routes!(directory::stream_calls))
        .route_with_root(routes!(directory::list_participants))
        .route(routes!(directory::get_fresh_values))
        .route(routes!(tokens::get_me))
        .route(routes!(tokens::list_tokens, tokens::create_token))
        .route(routes!(tokens::revoke_token))
        .schema::<Call>()
        .schema::<Direction>()
        .schema::<Moment>()
        .schema::<Order>()
        .schema::<Span>()
}

/// A count from a query. The service clamps or refuses what is too large.
fn count(given: Option<u64>) -> Option<usize> {
    given.map(|count| count.try_into().unwrap_or(usize::MAX))
}

/// The reply to a deletion: nothing, or for an erasure its report, once it is complete.
async fn deleted(app: &App, actor: &Actor, erasing: Option<Erasing>) -> Result<Response, Problem> {
    Ok(match erasing {
        Some(erasing) => Json(app.service.finish_erasing(actor, erasing).await?).into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}
