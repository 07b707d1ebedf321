//! Limits that the store, its command line and the SDK must agree on. Not part of the stable interface.

/// The largest stanza that the SDK sends, and that the store sends unless it is configured otherwise.
/// Servers close a connection that sends a stanza of more than about 256 KiB.
pub const DEFAULT_STANZA_BYTES: usize = 240 * 1024;

/// Integers from here on lose digits in a 64-bit float.
pub const EXACT_INTEGERS: u64 = 1 << 53;
