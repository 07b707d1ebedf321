//! From committed changes to subscribers.
//!
//! Plain XEP-0060 subscribers get each event once, from [`Notifications`]. Everyone else has a
//! [`Feed`]: a cursor that catches up from the database and then runs live.

mod ack_window;
mod bell;
mod demand;
mod feed;
mod fresh;
mod hub;
mod link_pace;
mod log_reader;
mod notifications;
mod pacing;
mod recipients;

mod sources;
mod task_set;
mod tasks;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use ctxstore_schema::NodeName;

pub(crate) use bell::Bell;
pub(crate) use feed::Feed;

pub(crate) use notifications::{Notice, Notification, Notifications};
pub(crate) use recipients::Recipient;

pub(crate) use sources::ProducerCalls;
pub(crate) use task_set::{TaskSet, supervise};

use self::hub::Hub;
use crate::model::{Cursor, Entry, Event};
use crate::service::Service;

/// Opens feeds and notifications on a service. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Delivery {
    pub service: Service,
    hub: Arc<Hub>,
}

impl Delivery {
    /// Hands the service's commits to feeds, from now until the service stops.
    pub fn start(service: &Service) -> Self {
        let hub = Arc::<Hub>::default();
        service.spawn(hub.clone().run(service.commits()));
        Self { service: service.clone(), hub }
    }
}

/// What a [`Feed`] gives.
#[derive(Clone, Debug)]
pub(crate) enum Update {
    Item {
        entry: Arc<Entry>,
        cursor: Cursor,
    },
    /// Retention removed items of these nodes before they could be delivered.
    Gap {
        nodes: Vec<NodeName>,
        cursor: Cursor,
    },
    /// The latest item of each node.
    Bundle(Vec<Arc<Entry>>),
    /// Any other event on a node. These are given as they happen, and never caught up with.
    Change(Arc<Event>),
}

impl Update {
    /// Where a consumer that has handled this update resumes.
    pub fn cursor(&self) -> Option<Cursor> {
        match self {
            Self::Item { cursor, .. } | Self::Gap { cursor, .. } => Some(*cursor),
            Self::Bundle(_) | Self::Change(_) => None,
        }
    }
}
