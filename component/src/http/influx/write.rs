//! Writing points. A bad line or a refused node does not keep the other points from being stored.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::batch::MAX_BATCH_BYTES;
use ctxstore_schema::{NodeName, Time};

use super::parameter;
use super::refusal::Dialect;
use crate::http::App;
use crate::http::api::receive;
use crate::http::bulk::{Bulk, Tally};
use crate::http::problem::{Code, Problem};
use crate::http::request::body::Incoming;
use crate::http::request::{claim_seat, device_caller};
use crate::import::options::parse_precision;
use crate::import::points::{Statement, Statements};
use crate::import::{ImportError, MAX_LINE_BYTES, PointItems};
use crate::service::{self, Draft, ErrorKind};

const NAMED_LINES: usize = 5;

pub(super) async fn version_1(State(app): State<App>, request: Request) -> Response {
    write(app, request, "db").await.unwrap_or_else(|problem| Dialect::One.refuse(problem))
}

pub(super) async fn version_2(State(app): State<App>, request: Request) -> Response {
    write(app, request, "bucket").await.unwrap_or_else(|problem| Dialect::Two.refuse(problem))
}

/// `target` is the parameter that names the database.
async fn write(app: App, request: Request, target: &str) -> Result<Response, Problem> {
    let (parts, body) = request.into_parts();
    let parameter = |name| parameter(parts.uri.query().unwrap_or_default().as_bytes(), name);
    let actor = device_caller(&app, &parts.headers, parameter("p").as_deref()).await?;
    claim_seat(&parts, &actor)?;
    let name =
        parameter(target).ok_or_else(|| Problem::invalid(format!("the parameter {target} is required")))?;
    // Clients of InfluxDB 1.8 name the bucket DATABASE/RETENTION_POLICY.
    let database: NodeName = name.strip_suffix("/autogen").unwrap_or(&name).trim_end_matches('/').parse()?;
    let unit = parse_precision(parameter("precision").as_deref().unwrap_or("ns"))
        .map_err(|advice| Problem::invalid(format!("parameter precision: {advice}")))?;
    let (bytes, room) = receive(Incoming::new(&parts.headers, body, MAX_BATCH_BYTES as u64)?).await?;
    let writing = tokio::task::spawn_blocking(move || {
        let _held = room;
        store(Bulk::new(&app.service, &actor, true), &bytes, database, unit.into())
    });
    let tally = writing.await.map_err(|_| Problem::new(Code::Internal, "the points could not be read"))??;
    match tally.bad_lines {
        0 => Ok(StatusCode::NO_CONTENT.into_response()),
        _ => Err(partial_write(tally)),
    }
}

/// `unit` is the nanoseconds in one of the timestamps' units.
fn store(mut bulk: Bulk<'_>, body: &[u8], database: NodeName, unit: i128) -> service::Result<Tally> {
    let now = i128::from(Time::now().micros()) * 1000 / unit;
    let mut items = PointItems::new(Some(database));
    let lines = body.split_inclusive(|&byte| byte == b'\n').map(text_of);
    for (line, statement) in Statements::new((1..).zip(lines)) {
        let row = match statement {
            Ok(Statement::Comment(_)) => continue,
            Ok(Statement::Point(point)) => {
                let nanos = point.stamp.map_or(now, i128::from) * unit;
                items.series_and_item(point, Some(nanos))
            }
            Err(error) => Err(error),
        };
        match row {
            Ok(((node, tags), item)) => {
                bulk.push(line, &node, Draft { shared_attributes: Some(tags), ..item.into() })?
            }
            Err(error) => bulk.tally.reject(line, &format!("unable to parse: {error}")),
        }
    }
    bulk.flush()?;
    Ok(bulk.tally)
}

fn text_of(line: &[u8]) -> Result<String, ImportError> {
    if line.len() > MAX_LINE_BYTES {
        return Err(ImportError::BadRow(format!("it is longer than {MAX_LINE_BYTES} bytes")));
    }
    String::from_utf8(line.to_vec()).map_err(|_| ImportError::BadRow("it is not UTF-8".to_owned()))
}

/// Telegraf looks for the words "partial write" and "unable to parse", to know that a retry is of no use.
fn partial_write(mut tally: Tally) -> Problem {
    let is_partial = tally.published + tally.duplicates > 0;
    if let Some(refusal) = tally.node_refusal.filter(|it| !is_partial && it.kind == ErrorKind::Forbidden) {
        return refusal.into();
    }
    tally.causes.sort();
    tally.causes.dedup_by(|(_, later), (_, first)| later == first);
    let named = tally.causes.iter().take(NAMED_LINES).map(|(line, cause)| format!("line {line}: {cause}"));
    let causes = named.collect::<Vec<_>>().join("; ");
    Problem::invalid(format!("partial write: {causes} dropped={}", tally.bad_lines))
}
