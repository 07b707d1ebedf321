//! Waking a task that reads a node's items by itself.

use super::Delivery;
use super::hub::{Address, MailboxHandle};
use crate::model::NodeId;

/// Rings when anything happens at a node. It tells nothing more, so it needs no right.
pub(crate) struct Bell {
    pub node: NodeId,
    handle: MailboxHandle,
}

impl Bell {
    pub fn new(delivery: &Delivery, node: NodeId) -> Self {
        Self { node, handle: MailboxHandle::new(&delivery.hub, Address::Node(node, None)) }
    }

    /// Cancel safe.
    pub async fn rung(&self) {
        self.handle.mailbox.notify.notified().await;
        let mut waiting = self.handle.mailbox.open();
        waiting.overflowed = false;
        while waiting.take().is_some() {}
    }
}
