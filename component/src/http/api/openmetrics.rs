//! The latest numbers of many nodes, as Prometheus scrapes them.
//!
//! Samples carry no timestamp, because Prometheus drops those that are an hour old. A reading's time is a metric of its own.

use std::fmt::Write;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::filter::index;
use ctxstore_schema::query::LatestQuery;

use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::service::Actor;

const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const MAX_BYTES: usize = 32 << 20;

pub(super) async fn latest(app: &App, actor: &Actor, mut query: LatestQuery) -> Result<Response, Problem> {
    let mut readings = family("ctxstore_reading", "A number of a node's latest item.");
    let mut times = family("ctxstore_reading_timestamp_seconds", "When a node's latest item was observed.");
    loop {
        let page = app.service.latest(actor, &query).await?;
        if let Some(refusal) = page.refused.first() {
            // An empty page would look like a healthy target.
            app.service.node(actor, &refusal.node).await?;
            return Err(Problem::new(Code::Forbidden, refusal.detail.clone()));
        }
        for item in &page.items {
            let node = escape(item.node.as_str());
            for (name, value) in &item.attributes {
                if let Some(number) = index::number(value) {
                    let _ = writeln!(
                        readings,
                        "ctxstore_reading{{node=\"{node}\",attribute=\"{}\"}} {number:?}",
                        escape(name)
                    );
                }
            }
            let _ = writeln!(
                times,
                "ctxstore_reading_timestamp_seconds{{node=\"{node}\"}} {}",
                item.time.micros() as f64 / 1e6
            );
        }
        if readings.len() + times.len() > MAX_BYTES {
            return Err(Problem::new(
                Code::QueryTooCostly,
                format!("the metrics take more than {MAX_BYTES} bytes; scrape smaller collections"),
            ));
        }
        query.cursor = page.next;
        if query.cursor.is_none() {
            return Ok(([(CONTENT_TYPE, MEDIA_TYPE)], readings + &times + "# EOF\n").into_response());
        }
    }
}

fn family(name: &str, help: &str) -> String {
    format!("# TYPE {name} gauge\n# HELP {name} {help}\n")
}

/// Names hold no line breaks.
fn escape(label: &str) -> String {
    label.replace('\\', "\\\\").replace('"', "\\\"")
}
