//! The updates of a feed as server-sent events.

use serde_json::json;

use crate::delivery::{Feed, Update};
use crate::http::sse::{Chunk, EventSource};
use crate::model::{Event, EventKind};
use crate::service;

impl EventSource for Feed {
    async fn write_next(&mut self, chunk: &mut Chunk) -> service::Result<()> {
        loop {
            while !chunk.is_full()
                && let Some(update) = self.try_next()?
            {
                write_update(chunk, &update);
            }
            if !chunk.is_empty() {
                return Ok(());
            }
            self.wait().await?;
        }
    }
}

fn write_update(chunk: &mut Chunk, update: &Update) {
    match update {
        Update::Item { entry, cursor } => chunk.event_of_json("item", Some(*cursor), entry.json()),
        Update::Gap { nodes, cursor } => {
            // Only the last moves the cursor, or a cut between them would hide the others.
            for (node, left) in nodes.iter().zip((0..nodes.len()).rev()) {
                chunk.event("gap", (left == 0).then_some(*cursor), &json!({"node": node}));
            }
        }
        Update::Bundle(entries) => {
            let items: Vec<&[u8]> = entries.iter().map(|entry| &entry.json()[..]).collect();
            chunk.event_of_json("bundle", None, &[br#"{"items":["#, &items.join(&b',')[..], b"]}"].concat());
        }
        Update::Change(event) => write_change(chunk, event),
    }
}

fn write_change(chunk: &mut Chunk, event: &Event) {
    let node = event.node.as_ref().map(|node| &node.name);
    let changed = |change| ("node", json!({"node": node, "change": change}));
    let (kind, data) = match &event.kind {
        EventKind::Retracted { ids, .. } => ("retract", json!({"node": node, "ids": ids})),
        EventKind::Purged => ("purge", json!({"node": node})),
        EventKind::Stale { since } => ("stale", json!({"node": node, "since": since})),
        EventKind::Created => changed("created"),
        EventKind::Configured | EventKind::Associated { .. } | EventKind::Dissociated { .. } => {
            changed("configured")
        }
        EventKind::Deleted { redirect: None } => changed("deleted"),
        EventKind::Deleted { redirect } => {
            ("node", json!({"node": node, "change": "deleted", "redirect": redirect}))
        }
        EventKind::Directory { participant, joined } => {
            (if *joined { "join" } else { "leave" }, json!(participant))
        }
        _ => return,
    };
    chunk.event(kind, None, &data);
}
