//! Processors: steps that the store runs on published items.
