//! Publishes many items in batches. Each has an id and is sent `if_absent`, so a batch may be repeated.

use ctxstore_schema::batch::{Line, MAX_BATCH_BYTES};
use ctxstore_schema::{NewItem, NodeName, Receipt};
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use super::client::{Call, Client, Problem, patiently};
use super::exit::Exit;
use super::output;
use super::publish::{self, description};

const BATCH_ITEMS: usize = 2000;
const BATCH_BYTES: usize = 4 << 20;
/// After so many, more lines of the same kind only bury the first.
const REPORTED_LINES: u64 = 50;
/// Each refusal costs a batch. So many with no success between them mean that the rest would fail too.
const MOST_REFUSALS: usize = 200;

#[derive(Default, Serialize)]
pub(super) struct Tally {
    pub published: u64,
    pub duplicates: u64,
    pub bad_lines: u64,
}

impl Tally {
    pub fn reject(&mut self, line: usize, cause: &str) {
        self.bad_lines += 1;
        if self.bad_lines <= REPORTED_LINES {
            output::note(format_args!("line {line}: {}", output::one_line(cause)));
        } else if self.bad_lines == REPORTED_LINES + 1 {
            output::note("Further bad lines are only counted.");
        }
    }

    /// An error if any line was left out.
    pub fn verdict(&self) -> anyhow::Result<()> {
        match self.bad_lines {
            0 => Ok(()),
            bad => Err(Exit::BadInput.because(format!("left out {}", output::count(bad, "bad line")))),
        }
    }
}

#[derive(Deserialize)]
struct BatchReceipt {
    published: u64,
    duplicates: u64,
}

pub(super) struct Sender<'a> {
    client: &'a Client,
    bar: ProgressBar,
    /// Lines of NDJSON, each with its line in the input.
    waiting: Vec<(usize, String)>,
    waiting_bytes: usize,
    refusals: usize,
    tally: Tally,
}

impl<'a> Sender<'a> {
    pub fn new(client: &'a Client, bar: ProgressBar) -> Self {
        Self { client, bar, waiting: Vec::new(), waiting_bytes: 0, refusals: 0, tally: Tally::default() }
    }

    pub fn into_tally(self) -> Tally {
        self.tally
    }

    pub fn reject(&mut self, line: usize, cause: &str) {
        self.bar.suspend(|| self.tally.reject(line, cause));
    }

    pub fn push(&mut self, line: usize, node: NodeName, item: NewItem) -> anyhow::Result<()> {
        // In JSON, a byte of text can take six.
        if item.content.as_ref().is_some_and(|content| content.len() > MAX_BATCH_BYTES / 8) {
            self.flush()?;
            return self.send_alone(line, &node, &item);
        }
        let text = format!("{}\n", Line::new(Some(node), item));
        self.waiting_bytes += text.len();
        self.waiting.push((line, text));
        if self.waiting.len() >= BATCH_ITEMS || self.waiting_bytes >= BATCH_BYTES {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Returns once the store has acknowledged or refused every item pushed.
    pub fn flush(&mut self) -> anyhow::Result<()> {
        let call = Call::post("batch").with("if_absent", true).labelled(Some("application/x-ndjson"));
        while !self.waiting.is_empty() {
            let body: String = self.waiting.iter().map(|(_, text)| text.as_str()).collect();
            match patiently(|| self.client.read::<BatchReceipt>(self.client.send(&call, &body)?)) {
                Ok(receipt) => {
                    self.acknowledged(receipt.published, receipt.duplicates);
                    self.waiting.clear();
                }
                Err(error) => {
                    let place =
                        error.downcast_ref::<Problem>().and_then(|problem| problem.line?.checked_sub(1));
                    let Some(place) = place.filter(|&place| place < self.waiting.len()) else {
                        return Err(error);
                    };
                    let (line, _) = self.waiting.remove(place);
                    self.refused(line, error)?;
                }
            }
        }
        self.waiting_bytes = 0;
        Ok(())
    }

    fn send_alone(&mut self, line: usize, node: &NodeName, item: &NewItem) -> anyhow::Result<()> {
        let call = description(node, item)?.with("if_absent", true).labelled(publish::label(item));
        let content = item.content.as_deref().unwrap_or_default();
        match patiently(|| self.client.read::<Receipt>(self.client.upload(&call, content, None)?)) {
            Ok(receipt) => self.acknowledged((!receipt.duplicate).into(), receipt.duplicate.into()),
            Err(error) => self.refused(line, error)?,
        }
        Ok(())
    }

    fn acknowledged(&mut self, published: u64, duplicates: u64) {
        self.tally.published += published;
        self.tally.duplicates += duplicates;
        self.refusals = 0;
        self.bar.inc(published + duplicates);
    }

    /// Goes on if the fault is the line's own, and not the node's or the token's.
    fn refused(&mut self, line: usize, error: anyhow::Error) -> anyhow::Result<()> {
        self.refusals += 1;
        match error.downcast_ref::<Problem>() {
            Some(problem) if matches!(problem.status, 400 | 413) && self.refusals <= MOST_REFUSALS => {
                self.reject(line, problem.cause());
                Ok(())
            }
            Some(problem) => {
                Err(problem.exit().because(format!("line {line}: {}", output::one_line(problem.cause()))))
            }
            None => Err(error),
        }
    }
}
