//! Times and spans as people write them in a URL.

use std::str::FromStr;
use std::time::Duration;

use ctxstore_schema::query::Calendar;
use ctxstore_schema::{Invalid, Time, span};
use serde::Deserialize;
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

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
        span::parse(text).map(Self)
    }
}

impl TryFrom<String> for Span {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

/// The width of a bucket: a span, or `day`, `week`, `month` or `year`.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(try_from = "String")]
pub(in crate::http) struct BucketWidth {
    pub seconds: Option<f64>,
    pub calendar: Option<Calendar>,
}

impl TryFrom<String> for BucketWidth {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Ok(match text.parse::<Span>() {
            // As a span, a year would not begin at midnight.
            _ if text == "1y" => Self { seconds: None, calendar: Some(Calendar::Year) },
            Ok(span) => Self { seconds: Some(span.seconds()), calendar: None },
            Err(_) => Self { seconds: None, calendar: Some(text.parse()?) },
        })
    }
}

/// A time, milliseconds since 1970, or a span with a unit that counts from now.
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
        // Milliseconds since 1970 have this many digits from 1973 on. A shorter number could be seconds, or a span.
        if (text == "0" || (12..=14).contains(&text.len()))
            && let Ok(millis) = text.parse::<u64>()
        {
            return Ok(Self::At(Time::from_micros(millis as i64 * 1000)));
        }
        if let Some(Span(span)) = text.parse().ok().filter(|_| text.ends_with(char::is_alphabetic)) {
            return Ok(Self::FromNow(span));
        }
        if text.len() == 10 && text.parse::<u64>().is_ok() {
            return Err(Invalid::new(format!(
                "{text} is not a time; since 1970 it counts in milliseconds, such as {text}000"
            )));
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
        text.description(Some(
            "An RFC 3339 time, milliseconds since 1970, or a span with a unit that counts from now.",
        ))
        .into()
    }
}

impl ToSchema for Moment {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_never_guessed() {
        let read = |text: &str| Moment::try_from(text.to_owned());
        assert_eq!(read("2026-03-10T14:00:00 01:00"), read("2026-03-10T13:00:00Z"));
        assert_eq!(read("1773147600000"), read("2026-03-10T13:00:00Z"));
        assert_eq!(read("2h").unwrap(), Moment::FromNow(Duration::from_secs(7200)));
        assert!(read("1773147600").is_err() && read("2026-03-10 13:00:00").is_err());
    }
}
