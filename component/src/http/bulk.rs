//! Publishing many rows so that a refused one harms no other, for imports and line protocol.
//!
//! The rows go as one command. Only if that is refused does each node go by itself, and then each row of a node
//! that refuses single rows. It all blocks, because its callers parse large bodies on a thread of their own.

use std::collections::BTreeMap;

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use ctxstore_schema::{NewItem, NodeName, NodeSpec, Receipt};
use futures::executor::block_on;

use crate::service::{self, Actor, AutoCreate, Draft, ErrorKind, Pending, Publish, Service};

const COMMAND_BYTES: usize = 4 << 20;
const MAX_LISTED_LINES: usize = 50;

struct Row {
    line: usize,
    node: NodeName,
    item: NewItem,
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
    waiting: Vec<Row>,
    waiting_bytes: usize,
    pub tally: Tally,
}

impl<'a> Bulk<'a> {
    pub fn new(service: &'a Service, actor: &'a Actor, merge: bool) -> Self {
        Self { service, actor, merge, waiting: Vec::new(), waiting_bytes: 0, tally: Tally::default() }
    }

    /// An error is the store's or the token's, and ends the run. Refused rows are only tallied.
    pub fn push(&mut self, line: usize, node: NodeName, mut item: NewItem) -> service::Result<()> {
        item.if_absent = !self.merge;
        self.waiting_bytes += item.content.as_ref().map_or(0, |bytes| bytes.len()) + item.description_bytes();
        self.waiting.push(Row { line, node, item });
        let is_full = self.waiting.len() == MAX_BATCH_ITEMS || self.waiting_bytes >= COMMAND_BYTES;
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Returns once every row is on disk or refused.
    pub fn flush(&mut self) -> service::Result<()> {
        let rows = std::mem::take(&mut self.waiting);
        self.waiting_bytes = 0;
        let mut by_node = BTreeMap::<_, Vec<_>>::new();
        rows.iter().for_each(|row| by_node.entry(&row.node).or_default().push(row));
        let nodes: Vec<_> = by_node.values().map(Vec::as_slice).collect();
        if nodes.is_empty() || self.settle(self.submit(&nodes))?.is_none() {
            return Ok(());
        }
        let mut singles = Vec::new();
        for (rows, refusal) in self.each_alone(nodes)? {
            match is_about_a_row(&refusal) {
                true => singles.extend(rows.chunks(1)),
                false => self.refuse(rows, refusal),
            }
        }
        for (row, refusal) in self.each_alone(singles)? {
            self.refuse(row, refusal);
        }
        Ok(())
    }

    /// Sends each group as a command, all at once so that they share a commit. Returns the refused ones.
    fn each_alone<'r>(
        &mut self,
        groups: Vec<&'r [&'r Row]>,
    ) -> service::Result<Vec<(&'r [&'r Row], service::Error)>> {
        let pending: Vec<_> = groups.iter().map(|&rows| self.submit(&[rows])).collect();
        let mut refused = Vec::new();
        for (rows, pending) in groups.into_iter().zip(pending) {
            refused.extend(self.settle(pending)?.map(|refusal| (rows, refusal)));
        }
        Ok(refused)
    }

    /// Each group holds rows of one node.
    fn submit(&self, groups: &[&[&Row]]) -> Pending<Vec<Receipt>> {
        let draft = |row: &&Row| Draft { merge: self.merge, ..Draft::parsed(row.item.clone()) };
        let publish = |rows: &&[&Row]| Publish {
            node: rows[0].node.clone(),
            items: rows.iter().map(draft).collect(),
            options: NodeSpec::default(),
            auto_create: AutoCreate::Typed,
        };
        self.service.publish_all(self.actor, groups.iter().map(publish).collect())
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

    fn refuse(&mut self, rows: &[&Row], refusal: service::Error) {
        rows.iter().for_each(|row| self.tally.reject(row.line, &refusal.message));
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
