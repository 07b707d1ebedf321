//! Values as people type them in flags.

use std::time::Duration;

use ctxstore_schema::{Invalid, Time, Value};
use jid::BareJid;
use jiff::SpanRelativeTo;
use jiff::civil;
use jiff::tz::TimeZone;
use serde::de::DeserializeOwned;

/// `90s`, `2h`, `1h30m`, `7d`, `2 weeks`, `2y`.
pub(super) fn span(text: &str) -> Result<Duration, String> {
    let exact =
        text.parse::<jiff::Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    // jiff would take a time of day, such as 13:00:00, for a span.
    let span = exact.ok().filter(|_| !text.contains(':')).and_then(|span| Duration::try_from(span).ok());
    // A year is as long as the store takes it to be.
    let span = span.or_else(|| ctxstore_schema::span::parse(text).ok().filter(|_| text.ends_with('y')));
    span.ok_or_else(|| "write a span with its unit, such as 90s, 15m, 2h, 7d or 4w".to_owned())
}

/// A time whose zone another flag may give.
#[derive(Clone, Copy)]
pub(super) enum When {
    At(Time),
    Local(civil::DateTime),
}

impl When {
    pub fn in_zone(self, zone: &TimeZone) -> Result<Time, String> {
        let local = match self {
            Self::At(time) => return Ok(time),
            Self::Local(local) => local,
        };
        let candidates = zone.to_ambiguous_timestamp(local);
        // A day has one beginning, also where the clocks change at midnight.
        let instant = if local.time() == civil::Time::midnight() {
            candidates.compatible()
        } else {
            candidates.unambiguous()
        };
        let instant =
            instant.map_err(|_| "the clocks change at that time; add its offset, such as +01:00")?;
        Time::try_from_micros(instant.as_microsecond()).map_err(|error| error.to_string())
    }
}

/// A time, or a span that counts back from now.
pub(super) fn when(text: &str) -> Result<When, String> {
    span(text.trim_end_matches(" ago"))
        .map(|span| When::At(Time::now().minus(span)))
        .or_else(|_| instant(text))
}

/// Like [`when`], on this machine's clock.
pub(super) fn past(text: &str) -> Result<Time, String> {
    when(text)?.in_zone(&TimeZone::system())
}

/// A time, or a span that counts on from now.
pub(super) fn future(text: &str) -> Result<Time, String> {
    span(text).map(|span| Time::now().plus(span)).or_else(|_| instant(text)?.in_zone(&TimeZone::system()))
}

/// RFC 3339, milliseconds since 1970, or a date or time without its zone.
fn instant(text: &str) -> Result<When, String> {
    // Milliseconds have this many digits from 1973 on. A shorter number could be seconds, or a date.
    if (12..=14).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_digit())
        && let Ok(millis) = text.parse::<i64>()
    {
        return Time::try_from_micros(millis * 1000).map(When::At).map_err(|error| error.to_string());
    }
    Time::recognize(text).map(When::At).or_else(|| text.parse().ok().map(When::Local)).ok_or_else(|| {
        "write a span such as 2h or 7d, a local time such as 2026-03-10 or 2026-03-10T13:00, \
         a time with its zone such as 2026-03-10T13:00:00Z, or milliseconds since 1970"
            .to_owned()
    })
}

/// `KEY=VALUE`.
pub(super) fn pair(text: &str) -> Result<(String, String), String> {
    let pair = text.split_once('=').filter(|(key, _)| !key.is_empty());
    pair.map(|(key, value)| (key.to_owned(), value.to_owned())).ok_or_else(|| "write KEY=VALUE".to_owned())
}

/// `KEY=VALUE`, typed as in a URL: quotes make a number text.
pub(super) fn attribute(text: &str) -> Result<(String, Value), String> {
    let (key, value) = pair(text)?;
    Ok((key, serde_json::from_str::<String>(&value).map_or_else(|_| Value::infer(&value), Value::from)))
}

/// A bare JID with a name. A name alone would be taken for a domain.
pub(super) fn account(text: &str) -> Result<BareJid, String> {
    let jid: BareJid = text.parse().map_err(|error| format!("not a JID like alice@example.org: {error}"))?;
    if jid.node().is_none() && !text.contains('.') {
        return Err(format!("write the account with its domain, such as {text}@localhost"));
    }
    Ok(jid)
}

/// An enum's value, by the word that JSON has for it.
pub(super) fn word<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_value(text.into()).map_err(|error| error.to_string().replace("variant", "value"))
}

/// The address of a store, without a slash at its end.
pub(super) fn base_url(text: &str) -> Result<String, Invalid> {
    let uri = text
        .parse::<ureq::http::Uri>()
        .ok()
        .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")) && !text.contains(['?', '#', '@']));
    let url = uri.map(|_| text.trim_end_matches('/').to_owned());
    url.ok_or_else(|| Invalid::new("write an address such as https://context.example.org"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_needs_a_unit_of_fixed_length() {
        assert_eq!(span("1h30m"), Ok(Duration::from_secs(5400)));
        assert_eq!(span("1w"), Ok(Duration::from_secs(604_800)));
        for bad in ["", "5", "-2h", "1mo", "13:00:00", "99999999999999999999d"] {
            assert!(span(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn quotes_keep_an_attribute_text() {
        assert_eq!(attribute("room=12").unwrap().1, Value::Number(12.0));
        assert_eq!(attribute("room=\"12\"").unwrap().1, Value::Text("12".to_owned()));
        assert_eq!(attribute("a=b=c").unwrap().1, Value::Text("b=c".to_owned()));
    }
}
