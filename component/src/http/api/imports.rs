//! Importing a file, as `ctxstore import` does.

use std::io::Cursor;

use axum::Json;
use axum::extract::{Request, State};
use ctxstore_schema::batch::{Line, MAX_BATCH_BYTES};
use ctxstore_schema::query::ItemQuery;
use ctxstore_schema::{NodeName, Time};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use utoipa::{IntoParams, ToSchema};

use super::{Binary, Reply, count, receive};
use crate::http::App;
use crate::http::bulk::{Bulk, Tally};
use crate::http::problem::{Code, Problem};
use crate::http::request::body::Incoming;
use crate::http::request::{Caller, Moment, OptionalName, Query};
use crate::import::eviction::{self, CappedNode};
use crate::import::options::{self, DateOrder, DecimalMark, FileFormat, ImportOptions, RepeatedHour};
use crate::import::{ImportError, Importer};
use crate::service::{Actor, Service};

const PREVIEW_ITEMS: usize = 20;
const PREVIEW_CONTENT_BYTES: usize = 64 * 1024;
const LISTED_NODES: usize = 100;

/// Reading a file takes a processor, and a workbook much memory. Further imports wait their turn.
static TURNS: Semaphore = Semaphore::const_new(2);

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Importing {
    /// Read and check the file, and publish nothing.
    dry_run: bool,
    /// Import even if that pushes newer readings out of a node with `max_items`.
    evict: bool,
    /// For an export: put what was at or below this node at or below the path's.
    from: Option<NodeName>,
    /// `csv`, `ndjson`, `objects`, `senml`, `line-protocol`, `annotated-csv`, `gpx` or `xlsx`.
    #[param(value_type = Option<String>)]
    format: Option<FileFormat>,
    /// The character set, such as `windows-1252`.
    encoding: Option<String>,
    /// The zone of times that have none: `UTC`, `Europe/Berlin` or `+01:00`.
    timezone: Option<String>,
    /// `dmy`, `mdy` or `ymd`.
    #[param(value_type = Option<String>)]
    date_order: Option<DateOrder>,
    /// `in-order`, `earlier` or `later`: which time is meant when the clocks go back.
    #[param(value_type = Option<String>)]
    repeated_hour: Option<RepeatedHour>,
    /// The column or field with the time; twice if date and time stand apart.
    time_column: Vec<String>,
    /// `unix`, `unix-ms`, `excel`, or a pattern with `%`.
    time_format: Option<String>,
    /// The rows have no times: use the time of the import.
    no_time: bool,
    /// A column or field whose value names the row's node, below the path's.
    node_column: Vec<String>,
    /// `NAME=KIND`: a column or field holds `number`, `text` or `mixed`, or is to `skip`.
    column: Vec<String>,
    /// JSON: the field that holds the list of rows.
    rows: Option<String>,
    /// Workbook: the sheet to read.
    sheet: Option<String>,
    /// Line protocol: `ns`, `us`, `ms`, `s`, `m` or `h`.
    precision: Option<String>,
    /// SenML: when the pack was sent.
    sent: Option<Moment>,
    /// CSV: the separator, a character or `tab`.
    delimiter: Option<String>,
    /// CSV: `point` or `comma`.
    #[param(value_type = Option<String>)]
    decimal: Option<DecimalMark>,
    /// CSV: the line with the columns' names.
    header_line: Option<u64>,
    /// The columns' names, separated by commas, for a file without a header.
    names: Option<String>,
    /// CSV: publish this column as plain text, with the others as attributes.
    value_column: Option<String>,
    /// CSV: accept rows that end before the last column.
    short_rows: bool,
    /// CSV: keep the capitals in the columns' names.
    keep_case: bool,
}

fn parsed<T>(
    name: &str,
    value: Option<String>,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<Option<T>, Problem> {
    let invalid = |advice| Problem::invalid(format!("parameter {name}: {advice}"));
    value.as_deref().map(parse).transpose().map_err(invalid)
}

impl Importing {
    fn into_options(self, node: Option<NodeName>) -> Result<ImportOptions, Problem> {
        if self.no_time && !self.time_column.is_empty() {
            return Err(Problem::invalid("give no_time or time_column, not both"));
        }
        if self.names.is_some() && self.header_line.is_some() {
            return Err(Problem::invalid("give names or header_line, not both"));
        }
        if self.from.is_some() && node.is_none() {
            return Err(Problem::invalid("from needs a node's name in the path"));
        }
        let kinds = self.column.into_iter().map(|it| parsed("column", Some(it), options::parse_column_kind));
        Ok(ImportOptions {
            node,
            from: self.from,
            format: self.format,
            encoding: parsed("encoding", self.encoding, options::parse_encoding)?,
            timezone: parsed("timezone", self.timezone, options::parse_zone)?,
            date_order: self.date_order,
            repeated_hour: self.repeated_hour,
            time_columns: self.time_column,
            time_format: parsed("time_format", self.time_format, options::parse_time_format)?,
            no_time: self.no_time,
            node_columns: self.node_column,
            rows: self.rows,
            sheet: self.sheet,
            precision: parsed("precision", self.precision, options::parse_precision)?,
            sent: self.sent.map(Moment::past),
            delimiter: parsed("delimiter", self.delimiter, options::parse_delimiter)?,
            decimal: self.decimal,
            header_line: count(self.header_line),
            names: self.names.iter().flat_map(|names| names.split(',')).map(str::to_owned).collect(),
            column_kinds: kinds.filter_map(Result::transpose).collect::<Result<_, _>>()?,
            value_column: self.value_column,
            short_rows: self.short_rows,
            keep_case: self.keep_case,
        })
    }
}

/// What an import did, or would do.
#[derive(Serialize, ToSchema)]
pub(super) struct ImportReport {
    /// What was concluded from the file, for people to check.
    notes: Vec<String>,
    /// How many rows give an item.
    rows: u64,
    /// The earliest of their times.
    first: Option<Time>,
    /// The latest of their times.
    last: Option<Time>,
    /// How many nodes they go to.
    node_count: usize,
    /// The first 100 of those, by name.
    nodes: Vec<ImportedNode>,
    /// How many items were written; 0 in a dry run.
    published: u64,
    /// How many were there already; 0 in a dry run.
    duplicates: u64,
    /// How many rows are left out.
    bad_lines: u64,
    /// The first 50 of those.
    errors: Vec<ImportedBadLine>,
    /// In a dry run, the first 20 items of up to 64 KiB, as lines of a batch.
    #[schema(value_type = Vec<Object>)]
    preview: Vec<Line>,
}

/// A node that an import publishes to.
#[derive(Serialize, ToSchema)]
struct ImportedNode {
    /// Its name.
    node: NodeName,
    /// How many rows are for it.
    rows: u64,
}

/// A row that an import leaves out.
#[derive(Serialize, ToSchema)]
struct ImportedBadLine {
    /// Its line in the file, from 1.
    line: usize,
    /// What is wrong with it.
    cause: String,
}

/// Import a log, a spreadsheet or an export
#[utoipa::path(post, path = "/api/v1/imports/{name}", tag = "items", params(Importing),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, body = ImportReport)))]
pub(super) async fn import_file(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(importing): Query<Importing>,
    request: Request,
) -> Reply<ImportReport> {
    let (dry_run, evict) = (importing.dry_run, importing.evict);
    let options = importing.into_options(node)?;
    let (parts, body) = request.into_parts();
    let (file, room) = receive(Incoming::new(&parts.headers, body, MAX_BATCH_BYTES as u64)?).await?;
    let turn = TURNS.acquire().await;
    let work = tokio::task::spawn_blocking(move || {
        let _held = (room, turn);
        let now = Time::now();
        let mut source = Cursor::new(file);
        let mut importer = Importer::open(&mut source, &options, now, || {}).map_err(unreadable)?;
        let mut notes = importer.notes().to_vec();
        if !evict {
            let capped = Handle::current().block_on(capped_nodes(&app.service, &actor, &importer))?;
            let gives_way = eviction::check(&mut importer, capped, now);
            notes.extend(gives_way.map_err(|error| problem(Code::NodeFull, error))?);
        }
        let (tally, preview) = match dry_run {
            true => preview(&mut importer)?,
            false => (publish(&app.service, &actor, &mut importer)?, Vec::new()),
        };
        Ok(Json(report(&importer, notes, tally, preview)))
    });
    work.await.map_err(|_| Problem::new(Code::Internal, "the file could not be read"))?
}

fn problem(code: Code, error: ImportError) -> Problem {
    let problem = Problem::new(code, error.to_string());
    match error {
        ImportError::Ambiguous(_, question) => {
            problem.asking(question.flag.replace('-', "_"), question.choices)
        }
        _ => problem,
    }
}

fn unreadable(error: ImportError) -> Problem {
    problem(Code::Invalid, error)
}

async fn capped_nodes(
    service: &Service,
    actor: &Actor,
    importer: &Importer<'_>,
) -> Result<Vec<(NodeName, CappedNode)>, Problem> {
    let state = service.state();
    let access = service.access(&state.catalog);
    let mut capped = Vec::new();
    for (name, &rows) in &importer.overview().nodes {
        let Ok(node) = access.open_to_see(actor, name) else { continue };
        let Some(mut node) = CappedNode::of(&access.describe(actor, node, &state), rows) else { continue };
        let mut query = ItemQuery::default();
        query.limit = Some(1000);
        while node.is_readable() {
            let page = service.search(actor, Some(name), &query).await?;
            page.items.iter().filter(|item| item.node == *name).for_each(|item| node.hold(item));
            query.cursor = page.next;
            if query.cursor.is_none() {
                break;
            }
        }
        capped.push((name.clone(), node));
    }
    Ok(capped)
}

fn preview(importer: &mut Importer<'_>) -> Result<(Tally, Vec<Line>), Problem> {
    let mut tally = Tally::default();
    let mut lines = Vec::new();
    for (line, row) in importer.rows().map_err(unreadable)? {
        match row {
            Ok((node, item)) => {
                let is_small = item.content.as_ref().is_none_or(|bytes| bytes.len() <= PREVIEW_CONTENT_BYTES);
                if is_small && lines.len() < PREVIEW_ITEMS {
                    lines.push(Line::new(Some(node), item));
                }
            }
            Err(ImportError::BadRow(cause)) => tally.reject(line, &cause),
            Err(fatal) => return Err(unreadable(fatal)),
        }
    }
    Ok((tally, lines))
}

fn publish(service: &Service, actor: &Actor, importer: &mut Importer<'_>) -> Result<Tally, Problem> {
    let mut bulk = Bulk::new(service, actor, importer.merges());
    let mut sent = Ok(());
    for (line, row) in importer.rows().map_err(unreadable)? {
        match row {
            Ok((node, item)) => sent = bulk.push(line, &node, item.into()),
            Err(ImportError::BadRow(cause)) => bulk.tally.reject(line, &cause),
            Err(fatal) => return Err(unreadable(fatal)),
        }
        if sent.is_err() || bulk.tally.node_refusal.is_some() {
            break;
        }
    }
    let failure = sent.and_then(|()| bulk.flush()).err().or(bulk.tally.node_refusal.take());
    let Some(failure) = failure else { return Ok(bulk.tally) };
    let mut problem = Problem::from(failure);
    if bulk.tally.published > 0 {
        let published = bulk.tally.published;
        problem.detail += &format!(". Items imported so far: {published}; a second run does not double them");
    }
    Err(problem)
}

fn report(
    importer: &Importer<'_>,
    mut notes: Vec<String>,
    mut tally: Tally,
    preview: Vec<Line>,
) -> ImportReport {
    let overview = importer.overview();
    if tally.odd_times > 0 {
        let odd = tally.odd_times;
        notes.push(format!("Items dated over five minutes ahead or five years back: {odd}."));
    }
    tally.causes.sort();
    let nodes = overview.nodes.iter().take(LISTED_NODES);
    ImportReport {
        notes,
        rows: overview.rows,
        first: overview.span.map(|(first, _)| first),
        last: overview.span.map(|(_, last)| last),
        node_count: overview.nodes.len(),
        nodes: nodes.map(|(node, &rows)| ImportedNode { node: node.clone(), rows }).collect(),
        published: tally.published,
        duplicates: tally.duplicates,
        bad_lines: tally.bad_lines,
        errors: tally.causes.into_iter().map(|(line, cause)| ImportedBadLine { line, cause }).collect(),
        preview,
    }
}
