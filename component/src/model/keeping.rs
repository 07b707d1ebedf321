//! How long a leaf keeps its history, by its own settings or those of the nearest collection that has them.

use std::time::Duration;

use ctxstore_schema::{Keep, NodeConfig, Time};

use super::{Catalog, Node};

const DEFAULT_STEP: u64 = 3600;

/// All in seconds. `None` is forever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Keeping {
    pub keep: Option<u64>,
    pub keep_raw: Option<u64>,
    pub step: u64,
}

impl Keeping {
    pub fn of(catalog: &Catalog, node: &Node) -> Self {
        let nearest = |setting: fn(&NodeConfig) -> Option<Keep>| {
            catalog.ancestry(node).find_map(|node| setting(&node.config)).and_then(Keep::seconds)
        };
        Self {
            keep: nearest(|config| config.keep),
            keep_raw: nearest(|config| config.keep_raw),
            step: catalog.ancestry(node).find_map(|node| node.config.summary_step).unwrap_or(DEFAULT_STEP),
        }
    }

    pub fn keeps_all(self) -> bool {
        self.keep.is_none() && self.keep_raw.is_none()
    }

    pub fn step_micros(self) -> i64 {
        self.step as i64 * 1_000_000
    }

    /// What was observed before this time is to be removed.
    pub fn removes_before(self, now: Time) -> Option<Time> {
        self.keep.map(|seconds| now.minus(Duration::from_secs(seconds)))
    }

    /// Readings before this time are to be summarised. It is the end of a step, so that a step is summarised whole.
    pub fn summarizes_before(self, now: Time) -> Option<Time> {
        let limit = now.minus(Duration::from_secs(self.keep_raw?)).micros();
        Some(Time::from_micros(limit - limit.rem_euclid(self.step_micros())))
    }
}
