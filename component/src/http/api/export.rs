//! Items as NDJSON with all their content, streamed in bounded memory.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ctxstore_schema::NodeName;
use ctxstore_schema::batch::Line;
use ctxstore_schema::query::{ItemQuery, MAX_LIMIT, Order};
use futures::TryStreamExt;
use serde::Deserialize;
use utoipa::IntoParams;

use super::batch::NDJSON;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, Moment, OptionalName, Query, filter};
use crate::model::Entry;
use crate::service::{self, Actor, Service};

const PIECE_BYTES: usize = 64 * 1024;

/// How much large content is encoded at once. A multiple of three needs no padding.
const STRETCH_BYTES: u64 = 3 * 256 * 1024;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Exporting {
    /// Only items that match this filter.
    r#where: Option<String>,
    /// Only items observed at or after this time.
    since: Option<Moment>,
    /// Only items observed before this time.
    until: Option<Moment>,
    /// Only content of this type; `image/*` is a family.
    r#type: Option<String>,
}

/// Export items, oldest first, as lines that a batch takes
#[utoipa::path(get, path = "/api/v1/batch/{name}", tag = "items", params(Exporting),
    responses((status = 200, description = "One item on each line.", content(("application/x-ndjson")))))]
pub(super) async fn export(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(exporting): Query<Exporting>,
) -> Result<Response, Problem> {
    let mut query = ItemQuery::default();
    query.filter = filter(exporting.r#where.as_deref())?;
    query.content_type = exporting.r#type;
    query.since = exporting.since.map(Moment::past);
    query.until = exporting.until.map(Moment::past);
    query.order = Order::Asc;
    query.limit = Some(MAX_LIMIT);
    let mut export =
        Export { service: app.service.clone(), actor, node, query, page: VecDeque::new(), large: None };
    export.turn_page().await?;
    // A later failure breaks the connection, so that no client takes a part for the whole.
    let pieces = futures::stream::try_unfold(export, async |mut export| {
        let piece = export.next_piece().await?;
        service::Result::Ok((!piece.is_empty()).then_some((piece, export)))
    });
    Ok(([(CONTENT_TYPE, NDJSON)], Body::from_stream(pieces)).into_response())
}

struct Export {
    service: Service,
    actor: Actor,
    node: Option<NodeName>,
    query: ItemQuery,
    page: VecDeque<Arc<Entry>>,
    /// The item whose line is open, and how much of its content has been sent.
    large: Option<(Arc<Entry>, u64)>,
}

impl Export {
    async fn turn_page(&mut self) -> service::Result<()> {
        let (entries, next) =
            self.service.search_entries(&self.actor, self.node.as_ref(), &self.query).await?;
        self.page = entries.into();
        self.query.cursor = next;
        Ok(())
    }

    /// Empty at the end.
    async fn next_piece(&mut self) -> service::Result<String> {
        let mut piece = String::new();
        while piece.len() < PIECE_BYTES {
            if let Some((entry, sent)) = self.large.take() {
                self.service.check_still_readable(&self.actor, &entry)?;
                self.continue_line(&mut piece, entry, sent).await?;
            } else if let Some(entry) = self.page.pop_front() {
                self.service.check_still_readable(&self.actor, &entry)?;
                self.begin_line(&mut piece, entry);
            } else if self.query.cursor.is_some() {
                self.turn_page().await?;
            } else {
                break;
            }
        }
        Ok(piece)
    }

    fn begin_line(&mut self, piece: &mut String, entry: Arc<Entry>) {
        piece.push_str(&Line::from(entry.item.clone()).to_string());
        if entry.blob.is_none() {
            return piece.push('\n');
        }
        // Reopens the object for one more field.
        piece.pop();
        piece.push_str(r#","content_base64":""#);
        self.large = Some((entry, 0));
    }

    async fn continue_line(
        &mut self,
        piece: &mut String,
        entry: Arc<Entry>,
        sent: u64,
    ) -> service::Result<()> {
        let end = sent + STRETCH_BYTES;
        let chunks: Vec<_> = self.service.content_range(entry.clone(), sent..end).try_collect().await?;
        BASE64_STANDARD.encode_string(chunks.concat(), piece);
        if end < entry.item.size {
            self.large = Some((entry, end));
        } else {
            piece.push_str("\"}\n");
        }
        Ok(())
    }
}
