//! Alerts.
//!
//! ```text
//! readings -> judge -> runner -> record -> items in `to` -> sender (one for each destination) -> chat, webhook
//! ```
//!
//! Up to the items, each change happens exactly once. From there it is sent at least once.

mod actions;
mod audience;
mod change;
mod commands;
mod judge;
mod notice;
mod record;
mod runner;
mod sender;
mod status;

pub(crate) use actions::act;
pub(super) use audience::about_recipients;
pub(super) use change::Change;
pub(crate) use commands::{HELP, obey};
pub(crate) use notice::Notice;
pub(super) use runner::run;
pub(crate) use sender::{Channel, Channels, send_all};
pub(super) use status::describe;
pub(crate) use status::list_firing;

pub(crate) use super::destinations::Failure;
