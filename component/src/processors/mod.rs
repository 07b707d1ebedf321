//! Routes, groups and bridges. Each reads through a [`crate::delivery::Feed`] and publishes as its owner.
//!
//! A processor's output, its saved states and its bookmark are written in one transaction. That is why
//! each input has its effect exactly once, whenever the store is killed.

mod bridge;
mod declare;
mod group;
mod output;
mod plan;
mod redact;
mod route;
mod runner;
mod window;

pub(crate) use bridge::Arrival;
pub(crate) use plan::scope_of;

use crate::service::Service;
use crate::store::LeaderRole;

/// Runs the routes and groups, on one instance at a time, until the service stops.
pub(crate) fn start(service: &Service) {
    let shared = service.clone();
    service.spawn(async move {
        shared.as_leader(LeaderRole::Processing, |commits| runner::supervise(&shared, commits)).await
    });
}
