//! What to do, as the Python driver writes it.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// The connections that send requests, in turn.
    pub senders: Vec<Peer>,
    /// The connections that only receive events.
    pub listeners: Vec<Peer>,
    pub request: Request,
    /// What each event holds once. If `stamped`, the `$(now)` of its request follows.
    pub event: String,
    pub stamped: bool,
    /// How many events one item causes, over all listeners.
    pub fan_out: u64,
    /// With a `rate`, requests arrive as a Poisson process whether or not replies keep up. Without
    /// one, each sender keeps `window` requests waiting for their reply and their events.
    pub rate: Option<f64>,
    pub window: u64,
    /// Sending ends after this time or this many requests.
    pub seconds: f64,
    pub count: Option<u64>,
    /// The first `$(n)`.
    pub first: u64,
}

#[derive(Deserialize)]
pub struct Peer {
    pub address: String,
    /// What to send before the run, each with the text that its answer must hold.
    pub greeting: Vec<(String, String)>,
}

#[derive(Deserialize)]
pub struct Request {
    /// Templates: the head, and then the body once for each item.
    pub head: String,
    pub body: String,
    pub items: u64,
    /// What each reply holds once, and what only a failure holds.
    pub reply: String,
    pub failure: String,
}
