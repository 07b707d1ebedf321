//! Takes an item's time from one of its fields, as the settings `time_field` and `timezone` say.

use ctxstore_schema::{Invalid, Item, NodeConfig, Time, Value};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::model::{Catalog, Node};

pub(super) struct TimeField {
    /// With commas between them. The first that an item has counts.
    names: String,
    zone: Option<TimeZone>,
}

impl TimeField {
    /// By the leaf's own settings, or those of the nearest collections that have them.
    pub fn of(catalog: &Catalog, leaf: &Node) -> Option<Self> {
        let nearest = |setting: fn(&NodeConfig) -> Option<&String>| {
            catalog.ancestry(leaf).find_map(|node| setting(&node.config))
        };
        let names = nearest(|config| config.time_field.as_ref())?.clone();
        let zone = nearest(|config| config.timezone.as_ref()).and_then(|name| TimeZone::get(name).ok());
        Some(Self { names, zone })
    }

    /// `None` if the item has no such field, as a device's status messages do not. The error is a warning.
    pub fn time_of(&self, item: &Item) -> Result<Option<Time>, String> {
        let found = self.names.split(',').find_map(|name| item.attributes.get_key_value(name.trim()));
        let Some((name, value)) = found else { return Ok(None) };
        self.read(value, item.published).map(Some).map_err(|fault| {
            let (name, value) = (Invalid::quote(name), Invalid::quote(&value.to_string()));
            format!("The item has the time of its arrival, because {value} in its time field {name} {fault}.")
        })
    }

    fn read(&self, value: &Value, now: Time) -> Result<Time, &'static str> {
        const NO_TIME: &str = "is neither a time like 2026-03-10T13:00:00 nor a count since 1970";
        let text = match value {
            Value::Time(time) => return Ok(*time),
            Value::Number(count) => return since_1970(*count).ok_or(NO_TIME),
            Value::Text(text) => text.trim(),
            Value::Bool(_) => return Err(NO_TIME),
        };
        if let Ok(count) = text.parse() {
            return since_1970(count).ok_or(NO_TIME);
        }
        // A date alone would put a whole day's readings at midnight.
        let local: DateTime = text.parse().ok().filter(|_| text.contains(':')).ok_or(NO_TIME)?;
        let zone = self.zone.as_ref().ok_or("has no zone, and the node has no timezone setting")?;
        let candidates = zone.to_ambiguous_timestamp(local);
        // In the hour that comes twice, a device reports the one that it is now.
        let times = [candidates.earlier(), candidates.later()].into_iter().flatten();
        let nearest =
            times.map(|time| time.as_microsecond()).min_by_key(|micros| micros.abs_diff(now.micros()));
        nearest.and_then(|micros| Time::try_from_micros(micros).ok()).ok_or(NO_TIME)
    }
}

/// Seconds, milliseconds, microseconds or nanoseconds. Only one of them puts a count between 1973 and the year 5138.
/// A smaller one is more likely the time since the device started.
fn since_1970(count: f64) -> Option<Time> {
    let mut as_micros = [count * 1e6, count * 1e3, count, count / 1e3].into_iter();
    as_micros
        .find(|micros| (1e14..1e17).contains(micros))
        .map(|micros| Time::from_micros(micros.round() as i64))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(value: impl Into<Value>, now: &str) -> Result<String, &'static str> {
        let field = TimeField { names: String::new(), zone: TimeZone::get("Europe/Berlin").ok() };
        field.read(&value.into(), now.parse().unwrap()).map(|time| time.to_string())
    }

    #[test]
    fn every_spelling_gives_the_same_time() {
        let texts = [
            "2026-02-03T09:00:00.25",
            "2026-02-03 09:00:00.250",
            "2026-02-03T03:00:00.25-05:00",
            "1770105600250000000",
        ];
        let counts = [1_770_105_600.25, 1_770_105_600_250.0, 1_770_105_600_250_000.0];
        for value in texts.map(Value::from).into_iter().chain(counts.map(Value::from)) {
            assert_eq!(read(value, "2026-02-03T08:00:01Z").unwrap(), "2026-02-03T08:00:00.250000Z");
        }
        for value in [
            "now".into(),
            "2026-02-03".into(),
            "nan".into(),
            Value::from(86_400),
            Value::from(-1),
            true.into(),
        ] {
            assert!(read(value, "2026-02-03T08:00:01Z").is_err());
        }
    }

    #[test]
    fn the_hour_that_comes_twice_is_the_current_one() {
        for now in ["2026-10-25T00:30:00.000000Z", "2026-10-25T01:30:00.000000Z"] {
            assert_eq!(read("2026-10-25T02:30:00", now).unwrap(), now);
        }
    }
}
