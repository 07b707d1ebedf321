//! How values of different types meet. The store's index depends on these rules: they cannot change.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::limits::EXACT_INTEGERS;
use crate::{Time, Value};

/// The number that a value is or spells. True is 1 and false is 0.
pub fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Number(number) => Some(*number),
        Value::Bool(flag) => Some(u8::from(*flag).into()),
        Value::Text(text) if text == "true" => Some(1.0),
        Value::Text(text) if text == "false" => Some(0.0),
        Value::Text(text) => decimal(text),
        Value::Time(_) => None,
    }
}

/// The number that text spells, unless it is a serial number too long for a float to tell from the next.
pub(super) fn decimal(text: &str) -> Option<f64> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite())?;
    (number.abs() < EXACT_INTEGERS as f64 || text.contains(['.', 'e', 'E'])).then_some(number)
}

/// The instant that a value is or spells. A date alone is its start in UTC.
pub fn time(value: &Value) -> Option<Time> {
    match value {
        Value::Time(time) => Some(*time),
        Value::Text(date) if date.len() == 10 && date.as_bytes()[4] == b'-' => {
            Time::recognize(&format!("{date}T00:00:00Z"))
        }
        Value::Text(text) => Time::recognize(text),
        _ => None,
    }
}

pub(super) fn text(value: &Value) -> Cow<'_, str> {
    value.as_text().map_or_else(|| value.to_string().into(), Cow::Borrowed)
}

/// The order of two values, if they have one. Text takes the type of the other side.
pub(super) fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Text(left), Value::Text(right)) => Some(left.cmp(right)),
        (Value::Time(_), _) | (_, Value::Time(_)) => Some(time(left)?.cmp(&time(right)?)),
        _ => number(left)?.partial_cmp(&number(right)?),
    }
}
