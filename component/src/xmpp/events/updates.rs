//! The messages of durable subscriptions and of bundles.

use ctxstore_schema::xml::{Xml, ns};

use crate::delivery::Update;
use crate::model::{Cursor, Subscriber};
use crate::xmpp::payload::described;

/// What `<bundle>` or `<gap>` takes.
const WRAPPER_BYTES: usize = 128;

/// The children of the messages that carry an update, each within `room`.
pub fn bodies(subscriber: &Subscriber, update: &Update, previous: Option<Cursor>, room: usize) -> Vec<Xml> {
    let delivery = |content: &Xml| {
        Xml::build(|xml| {
            let tag =
                xml.tag_in("delivery", ns::CTXSTORE).optional("durable", subscriber.options.durable.as_ref());
            tag.attr("subid", &subscriber.id)
                .optional("cursor", update.cursor())
                .optional("previous", previous)
                .wrap(content);
        })
    };
    let room = room.saturating_sub(delivery(&Xml::new()).routed_len() + WRAPPER_BYTES);
    match update {
        Update::Item { entry, .. } => vec![delivery(&described(&entry.item, room))],
        Update::Gap { nodes, .. } if previous.is_some() => {
            let names = nodes.iter().map(|name| Xml::build(|xml| drop(xml.tag("node").attr("node", name))));
            vec![delivery(&Xml::build(|xml| xml.tag("gap").wrap(&pack(names, room)[0])))]
        }
        Update::Bundle(entries) => {
            let parts = pack(entries.iter().map(|entry| described(&entry.item, room)), room);
            let bundle = |(number, items): (usize, &Xml)| {
                let more = (number + 1 < parts.len()).then_some(true);
                Xml::build(|xml| {
                    xml.tag_in("bundle", ns::CTXSTORE)
                        .attr("subid", &subscriber.id)
                        .optional("more", more)
                        .wrap(items)
                })
            };
            parts.iter().enumerate().map(bundle).collect()
        }
        Update::Gap { .. } | Update::Change(_) => Vec::new(),
    }
}

/// Joins elements into runs of at most `room` bytes. There is always one run.
fn pack(elements: impl Iterator<Item = Xml>, room: usize) -> Vec<Xml> {
    let mut runs = Vec::new();
    let mut run = Xml::new();
    for element in elements {
        if !run.is_empty() && run.routed_len() + element.routed_len() > room {
            runs.push(std::mem::take(&mut run));
        }
        run.append(&element);
    }
    runs.push(run);
    runs
}
