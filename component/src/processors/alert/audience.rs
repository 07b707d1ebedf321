//! Which destination may be told about which node.

use ctxstore_schema::audit::Via;
use ctxstore_schema::processor::{Destination, Processor};

use crate::model::{Node, ProcessorRecord};
use crate::processors::destinations;
use crate::service::{Access, Action, Actor};

/// One destination of an alert.
pub(super) struct Audience {
    owner: Actor,
    /// The account or room, unless it is the owner or a webhook, which stands for the owner.
    other: Option<Actor>,
    is_room: bool,
}

impl Audience {
    pub fn new(processor: &ProcessorRecord, destination: &Destination) -> Self {
        let other = match destination {
            Destination::Xmpp(jid) if *jid == processor.owner => None,
            Destination::Xmpp(jid) | Destination::Room(jid) => Some(Actor::new(jid).via(Via::Processor)),
            _ => None,
        };
        Self {
            owner: Actor::of_processor(processor),
            other,
            is_room: matches!(destination, Destination::Room(_)),
        }
    }

    pub fn may_hear_of(&self, access: Access<'_>, node: &Node) -> bool {
        let may_read = |who: &Actor| access.allows(who, node, Action::Read);
        // Nobody knows who is in a room, so telling it is like letting others in.
        let is_owners_to_share = || access.is_open(node) || access.allows(&self.owner, node, Action::Grant);
        may_read(&self.owner)
            && self
                .other
                .as_ref()
                .is_none_or(|other| may_read(other) || (self.is_room && is_owners_to_share()))
    }

    /// For a node that has been deleted: the alert's target remembers who could read it.
    pub fn may_hear_of_deleted(&self, access: Access<'_>, target: &Node) -> bool {
        self.other.is_none() || self.may_hear_of(access, target)
    }

    pub fn is_owner(&self) -> bool {
        self.other.is_none()
    }

    /// Puts it into the audit trail, if the node is private.
    pub fn note_told(&self, access: Access<'_>, node: &Node) {
        access.note_read(self.other.as_ref().unwrap_or(&self.owner), node.id);
    }
}

/// Warnings about recipients who will hear nothing.
pub(in crate::processors) fn about_recipients(
    access: Access<'_>,
    processor: &ProcessorRecord,
) -> Vec<String> {
    let Processor::Alert(alert) = &processor.definition else { return Vec::new() };
    let owner = Actor::of_processor(processor);
    let source =
        access.catalog.named(alert.from.as_str()).filter(|node| access.allows(&owner, node, Action::Read));
    let Some(source) = source else { return Vec::new() };
    let is_shut_out =
        |destination: &&Destination| !Audience::new(processor, destination).may_hear_of(access, source);
    let warning = |destination| {
        format!(
            "{} may not read {}, and is told only of nodes that it may read.",
            destinations::address(destination),
            alert.from
        )
    };
    alert.notify.iter().filter(is_shut_out).map(warning).collect()
}
