//! `ctxstore series` prints a number over time: as a table, CSV, JSON or a chart.

use std::io::Write;
use std::time::Duration;

use clap::Args;
use ctxstore_schema::query::{Bucket, Series, SeriesList, Statistic};
use ctxstore_schema::{NodeName, span};
use percent_encoding::percent_decode;
use serde_json::value::RawValue;

use super::calendar::{CalendarFlags, TimeStyle};
use super::chart::{self, Chart};
use super::client::{ApiCall, Client, Remote, connection_lost};
use super::files::Destination;
use super::output::{self, or_blank};
use super::values;

const NOTHING: &str = "No numbers found; `ctxstore fields NODE` lists the attributes.";

#[derive(Args)]
pub(super) struct SeriesFlags {
    /// A node, or a collection with everything below it
    node: NodeName,
    /// The attribute that holds the number; repeat it for more [default: value]
    #[arg(long, value_name = "NAME")]
    attribute: Vec<String>,
    /// Give each leaf a series of its own
    #[arg(long, value_parser = ["node"])]
    by: Option<String>,
    #[command(flatten)]
    calendar: CalendarFlags,
    /// Without --bucket: choose a round width that gives at most this many rows [default: 500]
    #[arg(long, value_name = "N", conflicts_with = "bucket")]
    points: Option<usize>,
    /// Only items that match, such as "room = 'kitchen'"
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<String>,
    /// Further figures, separated by commas: sum, first, increase, weighted_mean, integral, p50, p95
    #[arg(long, value_name = "FIGURES", value_delimiter = ',', value_parser = values::word::<Statistic>)]
    with: Vec<Statistic>,
    /// For weighted_mean and integral: the longest gap between readings that is no outage
    #[arg(long, value_name = "SPAN", value_parser = values::span)]
    max_gap: Option<Duration>,
    /// Print CSV, with a header
    #[arg(long, conflicts_with_all = ["json", "chart"])]
    csv: bool,
    /// Draw the first figure of --with, or else the mean
    #[arg(long, conflicts_with = "json")]
    chart: bool,
    #[command(flatten)]
    remote: Remote,
}

impl SeriesFlags {
    fn is_for_list(&self) -> bool {
        self.by.is_some() || self.attribute.len() > 1
    }
}

pub(super) fn run(flags: SeriesFlags) -> anyhow::Result<()> {
    let (call, times) = flags.calendar.apply(ApiCall::get("series").of(Some(&flags.node)))?;
    let points = flags.points.or((flags.chart && !flags.calendar.has_bucket()).then_some(chart::ROOM));
    let call = call
        .with_some("attribute", &flags.attribute)
        .with_some("by", &flags.by)
        .with_some("points", points)
        .with_some("where", &flags.filter)
        .with_some("with", flags.with.iter().map(output::word))
        .with_some("max_gap", flags.max_gap.map(|gap| gap.as_secs_f64()));
    let client = flags.remote.connect()?;
    if flags.csv {
        return print_csv(&client, call);
    }
    let reply: Box<RawValue> = client.json(&call)?;
    let (all, warnings) = if flags.is_for_list() {
        let list: SeriesList = serde_json::from_str(reply.get())?;
        (list.series, list.warnings)
    } else {
        let mut series: Series = serde_json::from_str(reply.get())?;
        let warnings = std::mem::take(&mut series.warnings);
        (vec![series], warnings)
    };
    if flags.remote.json {
        output::print_json(&reply)?;
    } else if all.iter().all(|series| series.buckets.is_empty()) {
        output::note_on_terminal(NOTHING);
    } else if flags.chart {
        let charts: Vec<_> = all.iter().filter_map(|series| draw(series, &flags, &times)).collect();
        output::print(charts.join("\n\n"))?;
    } else {
        print_table(&all, &flags, &times)?;
    }
    output::warn(&warnings);
    Ok(())
}

fn print_csv(client: &Client, call: ApiCall) -> anyhow::Result<()> {
    let reply = client.call(&call.with("format", "csv"))?;
    let warnings = reply.headers().get_all("ctxstore-warning").iter();
    let warnings: Vec<_> =
        warnings.map(|text| percent_decode(text.as_bytes()).decode_utf8_lossy().into_owned()).collect();
    let mut body = reply.into_body();
    let mut destination = Destination::open(None)?;
    if destination.is_terminal {
        let text = std::io::read_to_string(body.as_reader()).map_err(connection_lost)?;
        write!(destination.writer, "{}", output::escape_controls(&text))?;
    } else {
        destination.download(body.as_reader())?;
    }
    destination.finish()?;
    output::warn(&warnings);
    Ok(())
}

fn print_table(all: &[Series], flags: &SeriesFlags, times: &TimeStyle) -> anyhow::Result<()> {
    let labels: &[&str] = if flags.is_for_list() { &["NODE", "ATTRIBUTE"] } else { &[] };
    let header = [&["TIME"], labels, &["COUNT", "MIN", "MAX", "MEAN", "LAST"]].concat();
    let figures = flags.with.iter().map(|figure| output::word(figure).to_uppercase());
    let header: Vec<_> = header.into_iter().map(str::to_owned).chain(figures).collect();
    let row = |series: &Series, bucket: &Bucket| {
        let mut row = vec![times.bucket(bucket.time)];
        row.extend([or_blank(series.node.as_ref()), series.attribute.clone()].into_iter().take(labels.len()));
        row.push(bucket.count.to_string());
        row.extend([bucket.min, bucket.max, bucket.mean, bucket.last].map(output::number));
        row.extend(flags.with.iter().map(|&figure| or_blank(bucket.get(figure).map(output::number))));
        row
    };
    output::table(
        &header,
        all.iter().flat_map(|series| series.buckets.iter().map(move |bucket| row(series, bucket))),
    )
}

fn draw(series: &Series, flags: &SeriesFlags, times: &TimeStyle) -> Option<String> {
    let (first, last) = (series.buckets.first()?.time, series.buckets.last()?.time);
    let figure = flags.with.first().copied();
    let point = |bucket: &Bucket| {
        let place = (bucket.time.since(first).as_secs_f64() / series.bucket).round() as usize;
        Some((place, figure.map_or(Some(bucket.mean), |figure| bucket.get(figure))?))
    };
    let chart = Chart {
        points: series.buckets.iter().filter_map(point).collect(),
        from_zero: matches!(figure, Some(Statistic::Sum | Statistic::Increase | Statistic::Integral)),
        ends: [first, last].map(|time| times.label(time)),
    };
    let node = series.node.as_ref().unwrap_or(&flags.node);
    let figure = figure.map_or_else(|| "mean".to_owned(), |figure| output::word(&figure));
    let width = flags
        .calendar
        .calendar()
        .map_or_else(|| spell_width(series.bucket), |calendar| output::word(&calendar));
    let title = output::one_line(&format!("{node}: {figure} of {} per {width}", series.attribute));
    Some(if chart.points.is_empty() {
        format!("{title}: none")
    } else {
        format!("{title}\n{}", chart.draw(chart::ROOM))
    })
}

fn spell_width(seconds: f64) -> String {
    let whole = Duration::try_from_secs_f64(seconds).ok().filter(|span| span.subsec_nanos() == 0);
    whole.map_or_else(|| format!("{seconds}s"), span::spell)
}
