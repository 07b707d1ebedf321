//! Times and spans as people write them in a URL.

use std::str::FromStr;
use std::time::Duration;

use ctxstore_schema::{Invalid, Time};
use serde::Deserialize;
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

const UNITS: [(&str, f64); 6] =
    [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0), ("w", 604_800.0)];

/// About 3,000 years: still safe to add to any clock.
const LONGEST_SPAN_SECONDS: f64 = 1e11;

/// Seconds, or a number with a unit: `0.5`, `500ms`, `2h`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, example = "5m")]
pub(in crate::http) struct Span(pub Duration);

impl Span {
    pub fn seconds(self) -> f64 {
        self.0.as_secs_f64()
    }
}

impl FromStr for Span {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let with_unit = UNITS.iter().find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, *seconds)));
        let (number, unit) = with_unit.unwrap_or((text, 1.0));
        match number.parse::<f64>().map(|number| number * unit) {
            Ok(seconds) if (0.0..LONGEST_SPAN_SECONDS).contains(&seconds) => {
                Ok(Self(Duration::from_secs_f64(seconds.abs())))
            }
            _ => Err(Invalid::new(format!("{} is not a span such as 30, 500ms or 2h", Invalid::quote(text)))),
        }
    }
}

impl TryFrom<String> for Span {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

/// A time, or a span with a unit that counts from now.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(in crate::http) enum Moment {
    At(Time),
    FromNow(Duration),
}

impl Moment {
    pub fn past(self) -> Time {
        match self {
            Self::At(time) => time,
            Self::FromNow(span) => Time::now().minus(span),
        }
    }

    pub fn future(self) -> Time {
        match self {
            Self::At(time) => time,
            Self::FromNow(span) => Time::now().plus(span),
        }
    }
}

impl TryFrom<String> for Moment {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        // A bare number could as well be seconds since 1970.
        if let Some(Span(span)) = text.parse().ok().filter(|_| text.ends_with(char::is_alphabetic)) {
            return Ok(Self::FromNow(span));
        }
        // The plus of an offset arrives as a space unless the client escaped it.
        let repaired =
            text.rsplit_once(' ').and_then(|(time, zone)| Time::recognize(&format!("{time}+{zone}")));
        repaired.map_or_else(|| text.parse(), Ok).map(Self::At)
    }
}

impl PartialSchema for Moment {
    fn schema() -> RefOr<Schema> {
        let text = ObjectBuilder::new().schema_type(Type::String).examples(["2026-03-10T13:00:00Z", "2h"]);
        text.description(Some("An RFC 3339 time, or a span with a unit that counts from now.")).into()
    }
}

impl ToSchema for Moment {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_take_units() {
        assert_eq!("1.5h".parse::<Span>().unwrap().0, Duration::from_secs(5400));
        assert_eq!("250ms".parse::<Span>(), "0.25".parse());
        for bad in ["", "-1", "NaN", "infs", "1e99", "2 hours", "h"] {
            assert!(bad.parse::<Span>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_moment_is_never_guessed() {
        let read = |text: &str| Moment::try_from(text.to_owned());
        assert_eq!(read("2026-03-10T14:00:00 01:00"), read("2026-03-10T13:00:00Z"));
        assert_eq!(read("2h").unwrap(), Moment::FromNow(Duration::from_secs(7200)));
        assert!(read("1773147600").is_err() && read("2026-03-10 13:00:00").is_err());
    }
}
