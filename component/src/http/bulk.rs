//! Publishing many rows so that a refused one harms no other, for imports and line protocol.
//!
//! The rows go as one command. Only if that is refused does each node go by itself, and then each row of a node
//! that refuses single rows. It all blocks, because its callers parse large bodies on a thread of their own.

use std::sync::Arc;

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use ctxstore_schema::{NodeName, NodeSpec, Receipt};
use foldhash::HashMap;
use futures::executor::block_on;

use crate::service::{self, Actor, AutoCreate, Draft, ErrorKind, Pending, Publish, Service};

const COMMAND_BYTES: usize = 4 << 20;
const LONG_RUN: usize = 512;
const MAX_LISTED_LINES: usize = 50;

/// Some rows of one node.
struct Rows<'a> {
    node: &'a NodeName,
    lines: &'a [usize],
    drafts: &'a [Draft],
}

impl Rows<'_> {
    fn singly(&self) -> impl Iterator<Item = Self> {
        let node = self.node;
        self.lines.chunks(1).zip(self.drafts.chunks(1)).map(move |(lines, drafts)| Self {
            node,
            lines,
            drafts,
        })
    }
}

fn publish(node: NodeName, items: Vec<Draft>) -> Publish {
    Publish { node, items, options: NodeSpec::default(), auto_create: AutoCreate::Typed }
}

/// What has become of the rows so far.
#[derive(Default)]
pub(super) struct Tally {
    pub published: u64,
    pub duplicates: u64,
    /// How many new items have a time that suggests a wrong clock.
    pub odd_times: u64,
    pub bad_lines: u64,
    /// The first of the bad lines, with their causes.
    pub causes: Vec<(usize, String)>,
    /// The first refusal that was not a row's own fault, but the node's or the token's.
    pub node_refusal: Option<service::Error>,
}

impl Tally {
    pub fn reject(&mut self, line: usize, cause: &str) {
        self.bad_lines += 1;
        if self.causes.len() < MAX_LISTED_LINES {
            self.causes.push((line, cause.to_owned()));
        }
    }

    fn acknowledge(&mut self, receipts: &[Receipt]) {
        for receipt in receipts {
            self.duplicates += u64::from(receipt.duplicate);
            self.published += u64::from(!receipt.duplicate);
            self.odd_times += u64::from(!receipt.duplicate && receipt.time_warning.is_some());
        }
    }
}

pub(super) struct Bulk<'a> {
    service: &'a Service,
    actor: &'a Actor,
    /// Whether a row adds its fields to the item with its id. Else that item is left alone.
    merge: bool,
    /// Each node's rows, and their lines.
    waiting: HashMap<NodeName, (Vec<usize>, Vec<Draft>)>,
    waiting_rows: usize,
    waiting_bytes: usize,
    pub tally: Tally,
}

impl<'a> Bulk<'a> {
    pub fn new(service: &'a Service, actor: &'a Actor, merge: bool) -> Self {
        Self {
            service,
            actor,
            merge,
            waiting: HashMap::default(),
            waiting_rows: 0,
            waiting_bytes: 0,
            tally: Tally::default(),
        }
    }

    /// An error is the store's or the token's, and ends the run. Refused rows are only tallied.
    pub fn push(&mut self, line: usize, node: &NodeName, mut draft: Draft) -> service::Result<()> {
        (draft.merge, draft.item.if_absent) = (self.merge, !self.merge);
        self.waiting_bytes += draft.bytes();
        self.waiting_rows += 1;

        match self.waiting.get_mut(node) {
            Some((lines, drafts)) => {
                // A long run is mostly the whole command, and growing by steps would copy it again and again.
                if drafts.len() == LONG_RUN {
                    drafts.reserve(MAX_BATCH_ITEMS - self.waiting_rows + 1);
                }
                lines.push(line);
                drafts.push(draft);
            }
            None => drop(self.waiting.insert(node.clone(), (vec![line], vec![draft]))),
        }
        let is_full = self.waiting_rows == MAX_BATCH_ITEMS || self.waiting_bytes >= COMMAND_BYTES;
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Returns once every row is on disk or refused.
    pub fn flush(&mut self) -> service::Result<()> {
        (self.waiting_rows, self.waiting_bytes) = (0, 0);
        let mut waiting = Vec::from_iter(self.waiting.drain());
        if waiting.is_empty() {
            return Ok(());
        }
        waiting.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let (lines, publishes): (Vec<_>, _) =
            waiting.into_iter().map(|(node, (lines, drafts))| (lines, publish(node, drafts))).unzip();
        let prepared = Arc::new(self.service.prepare_publish(self.actor, publishes));
        if self.settle(self.service.publish_prepared(prepared.clone()))?.is_none() {
            return Ok(());
        }
        let nodes = prepared.publishes().iter().zip(&lines);
        let nodes = nodes.map(|(Publish { node, items, .. }, lines)| Rows { node, lines, drafts: items });
        let mut singles = Vec::new();
        for (rows, refusal) in self.each_alone(nodes.collect())? {
            match is_about_a_row(&refusal) {
                true => singles.extend(rows.singly()),
                false => self.refuse(rows.lines, refusal),
            }
        }
        for (row, refusal) in self.each_alone(singles)? {
            self.refuse(row.lines, refusal);
        }
        Ok(())
    }

    /// Sends each group as a command, all at once so that they share a commit. Returns the refused ones.
    fn each_alone<'r>(&mut self, groups: Vec<Rows<'r>>) -> service::Result<Vec<(Rows<'r>, service::Error)>> {
        let submit = |rows: &Rows<'_>| {
            self.service.publish(self.actor, publish(rows.node.clone(), rows.drafts.to_vec()))
        };
        let pending: Vec<_> = groups.iter().map(submit).collect();
        let mut refused = Vec::new();
        for (rows, pending) in groups.into_iter().zip(pending) {
            refused.extend(self.settle(pending)?.map(|refusal| (rows, refusal)));
        }
        Ok(refused)
    }

    /// Waits for a command, and returns its refusal if it has one.
    fn settle(&mut self, pending: Pending<Vec<Receipt>>) -> service::Result<Option<service::Error>> {
        match block_on(pending) {
            Ok(receipts) => {
                self.tally.acknowledge(&receipts);
                Ok(None)
            }
            Err(error) if error.is_ours() || error.kind == ErrorKind::Unauthenticated => Err(error),
            Err(refusal) => Ok(Some(refusal)),
        }
    }

    fn refuse(&mut self, lines: &[usize], refusal: service::Error) {
        lines.iter().for_each(|&line| self.tally.reject(line, &refusal.message));
        if !is_bad_content(&refusal) {
            self.tally.node_refusal.get_or_insert(refusal);
        }
    }
}

fn is_bad_content(refusal: &service::Error) -> bool {
    matches!(refusal.kind, ErrorKind::InvalidPayload | ErrorKind::PayloadTooBig | ErrorKind::PayloadRequired)
}

/// Whether other rows of the same node may be taken. `Forbidden` may be about replacing another's item.
fn is_about_a_row(refusal: &service::Error) -> bool {
    is_bad_content(refusal) || matches!(refusal.kind, ErrorKind::Forbidden | ErrorKind::NodeFull)
}
