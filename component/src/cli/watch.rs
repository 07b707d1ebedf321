//! `ctxstore watch` prints an event stream, and resumes it where it broke off.
//!
//! The cursor moves only after an event has been printed, and a durable watch acknowledges only that
//! cursor, so no item is skipped. The command reconnects only once the store has given it a cursor.

use std::io::{BufRead, BufReader, Read};
use std::time::{Duration, Instant};

use clap::Args;
use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::{Item, NodeName, Time};
use serde_json::{Value, json};

use super::client::{ApiCall, ApiError, Client, Remote, connection_lost};
use super::exit::Exit;
use super::{items, output, values};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const MAX_EVENT_LINE_BYTES: u64 = 16 << 20;

#[derive(Args)]
pub(super) struct Watch {
    /// A node, or a collection with everything below it [default: all you may read]
    node: Option<NodeName>,
    /// Only items that match, such as "temp > 20"
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<String>,
    /// Begin with the stored items since then: 2h, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::past, group = "start")]
    since: Option<Time>,
    /// Begin with the last N stored items
    #[arg(long, value_name = "N", group = "start")]
    last: Option<u64>,
    /// Begin with all stored items
    #[arg(long, group = "start")]
    all: bool,
    /// At most one item of a node in this span; the latest always arrives
    #[arg(long, value_name = "SPAN", value_parser = values::span)]
    min_interval: Option<Duration>,
    /// Only items that differ from the node's previous one
    #[arg(long)]
    on_change: bool,
    /// Let the store remember the place under this name, and go on from there next time
    #[arg(long, value_name = "NAME")]
    durable: Option<String>,
    /// End after so many items
    #[arg(long, short = 'n', value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// End after this span
    #[arg(long = "for", value_name = "SPAN", value_parser = values::span)]
    duration: Option<Duration>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Debug, Default, PartialEq)]
struct ServerSentEvent {
    kind: String,
    id: Option<String>,
    data: String,
}

/// The next server-sent event. One that is cut short is an error, and is not seen.
fn next_event(stream: &mut impl BufRead) -> anyhow::Result<ServerSentEvent> {
    let mut event = ServerSentEvent::default();
    loop {
        let mut line = String::new();
        stream.by_ref().take(MAX_EVENT_LINE_BYTES).read_line(&mut line).map_err(connection_lost)?;
        let line = line
            .strip_suffix('\n')
            .ok_or_else(|| connection_lost("the stream closed"))?
            .trim_end_matches('\r');
        match line.split_once(':').map(|(field, value)| (field, value.trim_start())) {
            Some(("event", kind)) => event.kind = kind.to_owned(),
            Some(("id", id)) => event.id = Some(id.to_owned()),
            Some(("data", data)) => event.data.push_str(data),
            _ if line.is_empty() => return Ok(event),
            _ => {}
        }
    }
}

struct WatchSession<'a> {
    flags: &'a Watch,
    client: Client,
    began: Instant,
    /// The id of the last event that was printed.
    cursor: Option<String>,
    acknowledged: Option<String>,
    printed: u64,
    /// The pauses between attempts to resume. It is reset once the stream is up.
    backoff: Backoff,
}

pub(super) fn run(flags: &Watch) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let began = Instant::now();
    let mut session = WatchSession {
        flags,
        client,
        began,
        cursor: None,
        acknowledged: None,
        printed: 0,
        backoff: Backoff::new(FIRST_PAUSE, LONGEST_PAUSE),
    };
    loop {
        let Err(error) = session.follow() else { return session.acknowledge() };
        // A store that never answered is more likely a wrong address than an outage.
        if Exit::of(&error) != Exit::Unavailable
            || session.cursor.is_none()
            || session.time_left() == Some(Duration::ZERO)
        {
            return Err(error);
        }
        if !session.backoff.has_failed() {
            output::note(format_args!("{error:#}; trying to resume"));
        }
        let pause = session.backoff.next_pause();
        std::thread::sleep(pause.min(session.time_left().unwrap_or(pause)));
    }
}

impl WatchSession<'_> {
    fn time_left(&self) -> Option<Duration> {
        self.flags.duration.map(|duration| duration.saturating_sub(self.began.elapsed()))
    }

    fn call(&self) -> ApiCall {
        let flags = self.flags;
        let start = flags.since.map(|time| time.to_string()).or(flags.last.map(|n| format!("last:{n}")));
        let seconds = |span: Duration| span.as_secs_f64().max(0.001);
        ApiCall::get("events")
            .of(flags.node.as_ref())
            .with_some("where", &flags.filter)
            .with_some("start", start.or(flags.all.then(|| "beginning".to_owned())))
            .with_some("min_interval", flags.min_interval.map(seconds))
            .with_flag("on_change", flags.on_change)
            .with_some("durable", &flags.durable)
            .with_some("duration", self.time_left().map(seconds))
            .with_some("cursor", &self.cursor)
    }

    /// Prints the events of one connection. It succeeds when the watch is over.
    fn follow(&mut self) -> anyhow::Result<()> {
        let mut stream = BufReader::new(self.client.call(&self.call())?.into_body().into_reader());
        while self.flags.count.is_none_or(|count| self.printed < count) {
            if stream.buffer().is_empty() {
                self.acknowledge()?;
            }
            let event = next_event(&mut stream)?;
            match event.kind.as_str() {
                "ready" if self.backoff.has_failed() => {
                    self.backoff.reset();
                    output::note("Resumed.");
                }
                "ready" => output::note("Watching. Ctrl-C ends it."),
                "item" => self.show(&event.data)?,
                "error" => return Err(serde_json::from_str::<ApiError>(&event.data)?.into()),
                "end" if self.time_left().is_some_and(|left| left < Duration::from_secs(1)) => break,
                "end" => return Err(Exit::Conflict.because(change(&event))),
                _ if event.data.is_empty() => {}
                _ => output::note(change(&event)),
            }
            self.cursor = event.id.or(self.cursor.take());
        }
        Ok(())
    }

    fn show(&mut self, data: &str) -> anyhow::Result<()> {
        if self.flags.remote.json {
            output::print(output::escape_json_controls(data))?;
        } else {
            let item: Item = serde_json::from_str(data)?;
            let cells = [output::time(item.time), item.node.to_string(), items::summary(&item)];
            output::print(cells.map(|cell| output::one_line(&cell)).join("\t"))?;
        }
        self.printed += 1;
        Ok(())
    }

    fn acknowledge(&mut self) -> anyhow::Result<()> {
        if let Some(name) = self.flags.durable.as_ref().filter(|_| self.cursor != self.acknowledged) {
            let place = json!({"durable": name, "cursor": self.cursor});
            self.client.send_json::<Value>(&ApiCall::post("acknowledgements"), &place)?;
            self.acknowledged.clone_from(&self.cursor);
        }
        Ok(())
    }
}

/// An event that is no item, in words.
fn change(event: &ServerSentEvent) -> String {
    let data: Value = serde_json::from_str(&event.data).unwrap_or_default();
    let text = |field: &str| data[field].as_str().unwrap_or_default();
    let what = match event.kind.as_str() {
        "end" => return output::one_line(text("detail")),
        "gap" => "items were removed before they could be shown".to_owned(),
        "retract" => format!("deleted {}", data["ids"]),
        "purge" => "all items were deleted".to_owned(),
        "node" => text("change").to_owned(),
        "stale" => "silent for longer than expected".to_owned(),
        other => other.to_owned(),
    };
    output::one_line(&format!("{}: {what}", text("node")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_that_is_cut_short_is_not_seen() {
        let stream = "event: item\r\nid: 1-0\r\ndata: {}\r\n\r\n";
        let whole =
            ServerSentEvent { kind: "item".to_owned(), id: Some("1-0".to_owned()), data: "{}".to_owned() };
        assert_eq!(next_event(&mut stream.as_bytes()).unwrap(), whole);
        for end in 0..stream.len() {
            assert_eq!(Exit::of(&next_event(&mut &stream.as_bytes()[..end]).unwrap_err()), Exit::Unavailable);
        }
    }
}
