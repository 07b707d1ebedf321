//! Numbers over time, as JSON or CSV.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::query::{Series, SeriesList, SeriesQuery, Statistic};
use ctxstore_schema::{Invalid, Time, Value};
use jiff::tz::TimeZone;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::count;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{BucketWidth, Caller, Moment, OptionalName, Query, Span, filter};
use crate::import::csv_line;
use crate::import::sheet::text_cell;
use crate::service::search::time_zone;

const WARNING_HEADER: &str = "ctxstore-warning";
const ESCAPED_IN_HEADERS: &AsciiSet = &CONTROLS.add(b'%');
/// Proxies refuse long headers.
const MAX_WARNING_CHARS: usize = 400;
const MAX_WARNINGS: usize = 4;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum By {
    Node,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Format {
    #[default]
    Json,
    Csv,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct SeriesParameters {
    /// The attribute that holds the number. Default: `value`. Repeat it for a list of series.
    attribute: Vec<String>,
    /// `node` gives a list with a series for each leaf.
    #[param(value_type = Option<String>)]
    by: Option<By>,
    /// `day`, `week`, `month`, `year` or a span.
    #[param(value_type = Option<String>)]
    bucket: BucketWidth,
    /// The zone of the buckets, such as `Europe/Berlin`. Default: UTC.
    timezone: Option<String>,
    /// Without `bucket`: the most buckets. Default 500.
    points: Option<u64>,
    /// Only items observed at or after this time.
    since: Option<Moment>,
    /// Only items observed before this time.
    until: Option<Moment>,
    /// Only items that match this filter.
    r#where: Option<String>,
    /// Further figures, separated by commas: `sum`, `first`, `increase`, `weighted_mean`, `integral`, `p50`, `p95`.
    with: Vec<String>,
    /// The longest gap between readings that is no outage.
    max_gap: Option<Span>,
    /// `json` or `csv`.
    #[param(value_type = Option<String>)]
    format: Format,
}

/// One series, or with `by` or several attributes a list.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum SeriesReply {
    One(Series),
    List(SeriesList),
}

/// Summarise a number over time
#[utoipa::path(get, path = "/api/v1/series/{name}", tag = "history", params(SeriesParameters),
    responses((status = 200, content((SeriesReply = "application/json"), (String = "text/csv")))))]
pub(super) async fn get_series(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(mut given): Query<SeriesParameters>,
) -> Result<Response, Problem> {
    let mut query = SeriesQuery::default();
    match given.attribute.len() {
        0 | 1 => query.attribute = given.attribute.pop(),
        _ => query.attributes = given.attribute,
    }
    query.by_node = given.by.is_some();
    query.filter = filter(given.r#where.as_deref())?;
    query.bucket = given.bucket.seconds;
    query.calendar = given.bucket.calendar;
    query.timezone = given.timezone;
    query.points = count(given.points);
    query.since = given.since.map(Moment::past);
    query.until = given.until.map(Moment::past);
    query.with = statistics(&given.with)?;
    query.max_gap = given.max_gap.map(Span::seconds);
    let list = app.service.series(&actor, node.as_ref(), &query).await?;
    Ok(match given.format {
        Format::Csv => csv(&list, &query, time_zone(query.timezone.as_deref())?.as_ref()),
        Format::Json if query.is_for_list() => Json(SeriesReply::List(list)).into_response(),
        Format::Json => Json(SeriesReply::One(list.into_single())).into_response(),
    })
}

fn statistics(lists: &[String]) -> Result<Vec<Statistic>, Problem> {
    let mut wanted = Vec::new();
    for word in lists.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|word| !word.is_empty()) {
        let unknown = |_| {
            let known = "sum, first, increase, weighted_mean, integral, p50 or p95";
            Problem::invalid(format!("parameter with: {} is not {known}", Invalid::quote(word)))
        };
        let statistic = serde_json::from_value(word.into()).map_err(unknown)?;
        wanted.extend((!wanted.contains(&statistic)).then_some(statistic));
    }
    Ok(wanted)
}

fn csv(list: &SeriesList, query: &SeriesQuery, zone: Option<&TimeZone>) -> Response {
    let labels: &[&str] = if query.is_for_list() { &["node", "attribute"] } else { &[] };
    let mut header: Vec<_> = [&["time"], labels, &["count", "min", "max", "mean", "last"]]
        .concat()
        .into_iter()
        .map(str::to_owned)
        .collect();
    header.extend(
        query.with.iter().filter_map(|statistic| Some(serde_json::json!(statistic).as_str()?.to_owned())),
    );
    let mut text = csv_line(&header) + "\r\n";
    for series in &list.series {
        let names = [
            series.node.as_ref().map(|node| text_cell(node.as_str())).unwrap_or_default(),
            text_cell(&series.attribute),
        ];
        for bucket in &series.buckets {
            let mut row = vec![local_time(bucket.time, zone)];
            row.extend(names.iter().take(labels.len()).cloned());
            row.push(bucket.count.to_string());
            let basics = [bucket.min, bucket.max, bucket.mean, bucket.last].map(Some);
            let numbers = basics.into_iter().chain(query.with.iter().map(|&statistic| bucket.get(statistic)));
            row.extend(
                numbers
                    .map(|number| number.map(|number| Value::Number(number).to_string()).unwrap_or_default()),
            );
            text += &csv_line(&row);
            text += "\r\n";
        }
    }
    let mut response = ([(CONTENT_TYPE, "text/csv; charset=utf-8")], text).into_response();
    for warning in list.warnings.iter().take(MAX_WARNINGS) {
        let short: String = warning.chars().take(MAX_WARNING_CHARS).collect();
        if let Ok(value) = HeaderValue::try_from(utf8_percent_encode(&short, ESCAPED_IN_HEADERS).to_string())
        {
            response.headers_mut().append(WARNING_HEADER, value);
        }
    }
    response
}

fn local_time(time: Time, zone: Option<&TimeZone>) -> String {
    match zone.zip(jiff::Timestamp::from_microsecond(time.micros()).ok()) {
        Some((zone, instant)) => instant.display_with_offset(zone.to_offset(instant)).to_string(),
        None => time.to_string(),
    }
}
