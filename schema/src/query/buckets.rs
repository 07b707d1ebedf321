//! How a question says what its buckets are.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Invalid, span};

/// A bucket that follows the calendar of a time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Calendar {
    /// From midnight to midnight, which may be 23 or 25 hours.
    Day,
    /// From Monday.
    Week,
    /// From the first of the month.
    Month,
    /// From the first of January.
    Year,
}

impl Calendar {
    /// Its mean length.
    pub fn seconds(self) -> f64 {
        const DAY: f64 = 86_400.0;
        match self {
            Self::Day => DAY,
            Self::Week => 7.0 * DAY,
            Self::Month => 2_629_746.0,
            Self::Year => 31_556_952.0,
        }
    }
}

impl FromStr for Calendar {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        serde_json::from_value(text.to_lowercase().into()).map_err(|_| {
            Invalid::new(format!(
                "{} is not day, week, month or year, nor a span such as 15m",
                Invalid::quote(text)
            ))
        })
    }
}

/// The JSON field `bucket`, which stands for two fields of a question.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(try_from = "serde_json::Value")]
pub(super) struct BucketJson {
    pub seconds: Option<f64>,
    pub calendar: Option<Calendar>,
}

impl BucketJson {
    pub fn is_missing(&self) -> bool {
        self.seconds.is_none() && self.calendar.is_none()
    }
}

impl Serialize for BucketJson {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.calendar {
            Some(calendar) => calendar.serialize(serializer),
            None => self.seconds.serialize(serializer),
        }
    }
}

impl TryFrom<serde_json::Value> for BucketJson {
    type Error = Invalid;

    fn try_from(json: serde_json::Value) -> Result<Self, Invalid> {
        if json.is_null() || json.is_number() {
            return Ok(Self { seconds: json.as_f64(), calendar: None });
        }
        let text = json.as_str().map_or_else(|| json.to_string(), str::to_owned);
        Ok(match span::parse(&text) {
            Ok(span) => Self { seconds: Some(span.as_secs_f64()), calendar: None },
            Err(_) => Self { seconds: None, calendar: Some(text.parse()?) },
        })
    }
}
