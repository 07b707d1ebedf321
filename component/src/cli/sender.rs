//! Publishes many items in batches, in the order in which they are pushed.
//!
//! Each item has an id and is sent `if_absent` or to merge, so a batch may be repeated while the store is unavailable.
//! If the store refuses one line as invalid or too large, that line is reported and the batch is sent again
//! without it. Any other refusal ends the run.

use ctxstore_schema::batch::{Line, MAX_BATCH_BYTES};
use ctxstore_schema::{NewItem, NodeName, Receipt, TimeWarning};
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use super::client::{ApiCall, ApiError, Client, with_retries};
use super::exit::Exit;
use super::output;
use super::publish::{self, publish_call};
use super::time_warnings::TimeWarnings;

const BATCH_ITEMS: usize = 2000;
const BATCH_BYTES: usize = 4 << 20;
/// After so many, more lines of the same kind only bury the first.
const MAX_REPORTED_LINES: u64 = 50;
/// Each refusal costs a batch. So many with no success between them mean that the rest would fail too.
const MAX_REFUSALS: usize = 200;

#[derive(Default, Serialize)]
pub(super) struct SendCounts {
    pub published: u64,
    pub duplicates: u64,
    pub bad_lines: u64,
    #[serde(skip)]
    pub time_warnings: TimeWarnings,
}

impl SendCounts {
    pub fn reject(&mut self, line: usize, cause: &str) {
        self.bad_lines += 1;
        if self.bad_lines <= MAX_REPORTED_LINES {
            output::note(format_args!("line {line}: {}", output::one_line(cause)));
        } else if self.bad_lines == MAX_REPORTED_LINES + 1 {
            output::note("Further bad lines are only counted.");
        }
    }

    /// An error if any line was left out.
    pub fn fail_if_bad_lines(&self) -> anyhow::Result<()> {
        match self.bad_lines {
            0 => Ok(()),
            bad => Err(Exit::BadInput.because(format!("left out {}", output::count(bad, "bad line")))),
        }
    }
}

#[derive(Deserialize)]
struct BatchReply {
    published: u64,
    duplicates: u64,
    receipts: Vec<ShortReceipt>,
}

/// Reading whole receipts would slow an import down.
#[derive(Deserialize)]
struct ShortReceipt {
    #[serde(default)]
    duplicate: bool,
    time_warning: Option<TimeWarning>,
}

pub(super) struct BatchSender<'a> {
    client: &'a Client,
    bar: ProgressBar,
    /// Lines of NDJSON, each with its line in the input.
    waiting: Vec<(usize, String)>,
    waiting_bytes: usize,
    refusals: usize,
    /// The parameter that says what becomes of an item whose id is taken.
    when_taken: &'static str,
    counts: SendCounts,
}

impl<'a> BatchSender<'a> {
    pub fn new(client: &'a Client, bar: ProgressBar) -> Self {
        Self {
            client,
            bar,
            waiting: Vec::new(),
            waiting_bytes: 0,
            refusals: 0,
            when_taken: "if_absent",
            counts: SendCounts::default(),
        }
    }

    /// Makes items add their fields to those with the same id.
    pub fn merge(&mut self) {
        self.when_taken = "merge";
    }

    pub fn into_counts(self) -> SendCounts {
        self.counts
    }

    pub fn reject(&mut self, line: usize, cause: &str) {
        self.bar.suspend(|| self.counts.reject(line, cause));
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
        let call = ApiCall::post("batch")
            .with(self.when_taken, true)
            .with_content_type(Some("application/x-ndjson"));
        while !self.waiting.is_empty() {
            let body: String = self.waiting.iter().map(|(_, text)| text.as_str()).collect();
            match with_retries(|| self.client.read::<BatchReply>(self.client.send(&call, &body)?)) {
                Ok(receipt) => {
                    self.acknowledged(receipt.published, receipt.duplicates);
                    for written in receipt.receipts.iter().filter(|receipt| !receipt.duplicate) {
                        self.counts.time_warnings.add(written.time_warning);
                    }
                    self.waiting.clear();
                }
                Err(error) => {
                    let place =
                        error.downcast_ref::<ApiError>().and_then(|problem| problem.line?.checked_sub(1));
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
        let call = publish_call(node, item)?.with("if_absent", true).with_content_type(publish::label(item));
        let content = item.content.as_deref().unwrap_or_default();
        match with_retries(|| self.client.read::<Receipt>(self.client.upload(&call, content, None)?)) {
            Ok(receipt) => {
                self.acknowledged((!receipt.duplicate).into(), receipt.duplicate.into());
                self.counts.time_warnings.add(receipt.time_warning.filter(|_| !receipt.duplicate));
            }
            Err(error) => self.refused(line, error)?,
        }
        Ok(())
    }

    fn acknowledged(&mut self, published: u64, duplicates: u64) {
        self.counts.published += published;
        self.counts.duplicates += duplicates;
        self.refusals = 0;
        self.bar.inc(published + duplicates);
    }

    /// Goes on if the fault is the line's own, and not the node's or the token's.
    fn refused(&mut self, line: usize, error: anyhow::Error) -> anyhow::Result<()> {
        self.refusals += 1;
        match error.downcast_ref::<ApiError>() {
            Some(problem) if matches!(problem.status, 400 | 413) && self.refusals <= MAX_REFUSALS => {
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
