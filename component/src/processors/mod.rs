//! The processors. Each reads through a [`crate::delivery::Feed`] and publishes as its owner.
//!
//! A processor's output, its saved states and its bookmark are written in one transaction. That is why
//! each input has its effect exactly once, whenever the store is killed.

pub(crate) mod alert;
mod bridge;
mod declare;
mod destinations;
mod forward;
mod group;
pub(crate) mod mqtt;
mod output;
mod plan;
mod redact;
mod route;
mod runner;
mod taken;
mod target;
pub(crate) mod text;
mod webhook;
mod window;

pub(crate) use bridge::{Arrival, began_at, check_bridge, mark_bridges_failing, mirror, mirror_name};
pub(crate) use declare::{delete_processor, get_processor, list_processors, put_processor};
pub(crate) use forward::Forwarding;
pub(crate) use group::{list_members, message_members};
pub(crate) use output::set_processor_error;
pub(crate) use runner::keep_running;

use crate::delivery::Delivery;
use crate::store::LeaderRole;

/// Runs the routes, groups, alerts and webhooks, on one instance at a time, until the service stops.
pub(crate) fn start(delivery: &Delivery) {
    let owned = delivery.clone();
    delivery.service.spawn(async move {
        let (delivery, service) = (&owned, &owned.service);
        let work = |commits| async move {
            tokio::join!(
                runner::run_all(delivery, commits),
                alert::send_all(delivery, service.commits(), webhook::Webhooks::new(service))
            );
        };
        service.as_leader(LeaderRole::Processing, work).await
    });
}
