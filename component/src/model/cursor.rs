//! The cursor with which a consumer resumes a stream. Its text is released, so it cannot change.

use std::fmt;
use std::str::FromStr;

use ctxstore_schema::Invalid;
use serde::{Deserialize, Serialize};

use super::Pos;

/// A place in a stream of items. Clients see opaque text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Cursor {
    /// Items up to here have been seen.
    pub pos: Pos,
    /// What retention removed up to this batch has been reported, or went before the stream began.
    #[serde(rename = "told")]
    pub gaps_reported: i64,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}-{:x}", self.pos, self.gaps_reported)
    }
}

impl FromStr for Cursor {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let number = |hex: &str| i64::try_from(u64::from_str_radix(hex, 16).ok()?).ok();
        let cursor = text.split_once('-').and_then(|(pos, gaps_reported)| {
            Some(Self { pos: number(pos)?, gaps_reported: number(gaps_reported)? })
        });
        cursor
            .ok_or_else(|| Invalid::new(format!("{} is not a cursor from this store", Invalid::quote(text))))
    }
}
