//! The web UI of ctxstore, as embedded files.
