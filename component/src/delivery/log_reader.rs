//! Every item of a scope after a cursor, once and in order: from the database while behind, then live.
//!
//! The reader opens its mailbox first and notes the store's position second. So each item is either at or below
//! that position, and is read from the database, or arrives in the mailbox. One that does both is told by its
//! position and dropped. If the mailbox overflows, the reader is behind again.

use std::collections::VecDeque;
use std::sync::Arc;

use ctxstore_schema::{NodeName, Time};

use super::hub::{Address, MailboxHandle};
use super::{Delivery, Update};
use crate::model::{Cursor, Entry, Event, EventKind, NodeId, Pos, State, SubId};
use crate::service::{Actor, Result, Service, SubscriptionScope};
use crate::store::ItemStore;

const PAGE: u64 = 256;

pub(super) struct LogReader {
    pub service: Service,
    pub actor: Actor,
    pub scope: SubscriptionScope,
    pub handle: MailboxHandle,
    /// Everything up to here is in `ready`, has been given out, or is unwanted.
    scanned: Cursor,
    /// The last batch before it began. The hub may still be handing that one out.
    began: i64,
    /// While behind: the position at which the mailbox takes over.
    catching_up_to: Option<Pos>,
    /// How many positions one query covers. It grows where the scope has few items.
    stride: Pos,
    ready: VecDeque<Update>,
}

impl LogReader {
    pub fn new(
        delivery: &Delivery,
        actor: Actor,
        scope: SubscriptionScope,
        from: Cursor,
        subscription: Option<SubId>,
    ) -> Self {
        let service = &delivery.service;
        let handle = MailboxHandle::new(&delivery.hub, Address::Node(scope.top, subscription));
        // Read after registering, so that whatever is later than this reaches the mailbox.
        let head = service.state().head;
        Self {
            service: service.clone(),
            actor,
            scope,
            handle,
            scanned: from,
            began: head.batch,
            catching_up_to: (from.pos < head.pos).then_some(head.pos),
            stride: 4 * PAGE as Pos,
            ready: VecDeque::new(),
        }
    }

    /// How far it has looked, if it has given out all that it found.
    pub fn settled_cursor(&self) -> Option<Cursor> {
        self.ready.is_empty().then_some(self.scanned)
    }

    /// The next update that needs no waiting. The caller checks the right to read it.
    pub fn pop(&mut self) -> Option<Update> {
        while self.ready.is_empty() && self.catching_up_to.is_none() {
            let mut waiting = self.handle.mailbox.open();
            if std::mem::take(&mut waiting.overflowed) {
                drop(waiting);
                self.catching_up_to = Some(self.service.state().head.pos);
                break;
            }
            let events = waiting.take()?;
            drop(waiting);
            let now = Time::now();
            events.iter().for_each(|event| self.take_live(event, now));
        }
        self.ready.pop_front()
    }

    pub fn is_behind(&self) -> bool {
        self.catching_up_to.is_some()
    }

    fn take_live(&mut self, event: &Arc<Event>, now: Time) {
        let Some(node) = event.node.as_ref().filter(|_| event.batch > self.began) else { return };
        let wanted = || self.scope.wants(&event.catalog, node, &event.kind);
        match &event.kind {
            EventKind::Published { entry, .. }
                if entry.pos <= self.scanned.pos && node.config.persist_items => {}
            EventKind::Published { entry, .. } => {
                let wanted = wanted();
                self.scanned.pos = self.scanned.pos.max(entry.pos);
                if wanted {
                    self.push_item(entry, node.has_expired(entry, now));
                }
            }
            _ if wanted() => self.ready.push_back(Update::Change(event.clone())),
            _ => {}
        }
    }

    fn push_item(&mut self, entry: &Arc<Entry>, expired: bool) {
        let cursor = self.scanned;
        self.ready.push_back(match expired {
            false => Update::Item { entry: entry.clone(), cursor },
            true => Update::Gap { nodes: vec![entry.item.node.clone()], cursor },
        });
    }

    /// Reads on from the database, if it is behind. Cancel safe.
    pub async fn read_page(&mut self) -> Result<()> {
        let Some(end) = self.catching_up_to else { return Ok(()) };
        let service = self.service.clone();
        let from = self.scanned.pos;
        let state = service.state();
        let mut leaves = self.scope.leaves(service.access(&state.catalog), &self.actor);
        leaves.retain(|&leaf| state.counters(leaf).last_pos > from);
        // One node's index is in order; for several, the database sorts all that the range holds.
        let up_to = if leaves.len() > 1 {
            end.min(state.valid_position(from.saturating_add(self.stride)))
        } else {
            end
        };
        let mut rows = Vec::new();
        let mut state = state;
        if !leaves.is_empty() {
            let mut reader = service.store().reader().await?;
            rows = reader.items_by_position(&state.catalog, &leaves, (from, up_to), PAGE).await?;
            let batch = reader.head().await?.batch;
            drop(reader);
            // The state must know of every removal that the page reflects.
            state = service.view_of(batch).await?;
        }
        self.note_gaps(&state, &leaves);
        let now = Time::now();
        for row in &rows {
            self.scanned.pos = row.pos;
            let node = state.catalog.node(row.node).filter(|node| row.pos > state.counters(node.id).floor);
            if let Some(node) = node.filter(|_| self.scope.wants_item(row)) {
                self.push_item(row, node.has_expired(row, now));
            }
        }
        if (rows.len() as u64) < PAGE {
            self.scanned.pos = self.scanned.pos.max(up_to);
            self.stride = self.stride.saturating_mul(2);
        } else {
            self.stride = (2 * (self.scanned.pos - from)).max(4 * PAGE as Pos);
        }
        self.catching_up_to = (self.scanned.pos < end).then_some(end);
        Ok(())
    }

    fn note_gaps(&mut self, state: &State, leaves: &[NodeId]) {
        let Cursor { pos, gaps_reported } = self.scanned;
        let with_gaps = leaves.iter().filter(|&&leaf| {
            state.counters(leaf).lost_pos > pos && state.counters(leaf).lost_batch > gaps_reported
        });
        let nodes: Vec<NodeName> =
            with_gaps.filter_map(|&leaf| Some(state.catalog.node(leaf)?.name.clone())).collect();
        if !nodes.is_empty() {
            self.scanned.gaps_reported = state.head.batch;
            self.ready.push_back(Update::Gap { nodes, cursor: self.scanned });
        }
    }
}
