//! Limits that the store, its command line and the SDK must agree on. Not part of the stable interface.

/// The largest stanza that the SDK sends, and that the store sends unless it is configured otherwise.
/// Servers close a connection that sends a stanza of more than about 256 KiB.
pub const DEFAULT_STANZA_BYTES: usize = 240 * 1024;

/// Integers from here on lose digits in a 64-bit float.
pub const EXACT_INTEGERS: u64 = 1 << 53;

/// The largest content of a typed node.
pub const MAX_CONTENT_BYTES: u64 = 256 << 20;

/// The largest JSON body of a request, other than an item's content or a batch.
pub const MAX_JSON_BYTES: u64 = 1 << 20;

/// An event stream sends something at least this often.
pub const KEEP_ALIVE: std::time::Duration = std::time::Duration::from_secs(15);
