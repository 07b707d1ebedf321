//! Copies a whole store to another database, and looks at one without changing it.
