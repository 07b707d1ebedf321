//! The database migrations of ctxstore.
//!
//! The migration at index `n` takes a database from format `n` to format `n + 1`. A released
//! migration is never edited, and both lists have the same length.

/// The migrations for SQLite.
pub const SQLITE: [&str; FORMAT] =
    [include_str!("../sqlite/0001_initial.sql"), include_str!("../sqlite/0002_audit_and_segments.sql")];

/// The migrations for Postgres.
pub const POSTGRES: [&str; FORMAT] =
    [include_str!("../postgres/0001_initial.sql"), include_str!("../postgres/0002_audit_and_segments.sql")];

/// The storage format that this version writes.
pub const FORMAT: usize = 2;
