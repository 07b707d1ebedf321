//! Spans of time as people write them. Not part of the stable interface.

use std::time::Duration;

use crate::Invalid;

const YEAR: f64 = 365.25 * 86_400.0;
const UNITS: [(&str, f64); 7] =
    [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0), ("w", 604_800.0), ("y", YEAR)];

/// About 3,000 years: still safe to add to any clock.
const LONGEST_SECONDS: f64 = 1e11;

/// Reads seconds, or a number with a unit: `0.5`, `500ms`, `2h`.
pub fn parse(text: &str) -> Result<Duration, Invalid> {
    let with_unit = UNITS.iter().find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, *seconds)));
    let (number, unit) = with_unit.unwrap_or((text, 1.0));
    match number.parse::<f64>().map(|number| number * unit) {
        Ok(seconds) if (0.0..LONGEST_SECONDS).contains(&seconds) => {
            Ok(Duration::from_secs_f64(seconds.abs()))
        }
        _ => Err(Invalid::new(format!("{} is not a span such as 30, 500ms or 2h", Invalid::quote(text)))),
    }
}

/// The span in its two largest units, cut to whole seconds: `2d 3h`, `45s`.
pub fn spell(span: Duration) -> String {
    let seconds = span.as_secs();
    let parts =
        [(seconds / 86_400, 'd'), (seconds / 3600 % 24, 'h'), (seconds / 60 % 60, 'm'), (seconds % 60, 's')];
    let largest = parts.iter().skip_while(|(count, _)| *count == 0).take(2).filter(|(count, _)| *count > 0);
    let words: Vec<_> = largest.map(|(count, unit)| format!("{count}{unit}")).collect();
    if words.is_empty() { "0s".to_owned() } else { words.join(" ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_take_units() {
        assert_eq!(parse("1.5h").unwrap(), Duration::from_secs(5400));
        assert_eq!(parse("250ms"), parse("0.25"));
        for bad in ["", "-1", "NaN", "infs", "1e99", "2 hours", "h"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn spans_are_spelled_in_two_units() {
        let spelled = [0, 45, 3600, 3661, 90_000].map(|seconds| spell(Duration::from_secs(seconds)));
        assert_eq!(spelled, ["0s", "45s", "1h", "1h 1m", "1d 1h"]);
    }
}
