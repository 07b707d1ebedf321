//! ctxstore, a context store: an XEP-0060 service with an HTTP API, a command line and a web UI.
//!
//! This crate is the executable. To use a store from Rust, see `ctxstore-sdk`.

mod cli;
mod crypto;
mod delivery;
mod http;
mod import;
#[cfg(test)]
mod layers;
mod model;
mod mqtt;
mod processors;
mod server;
mod service;
mod store;
#[cfg(test)]
mod testing;
mod xmpp;

/// Runs the command line.
#[doc(hidden)]
pub use cli::main;
