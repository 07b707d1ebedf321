//! Attributes are the named values that describe an item or a node.
//!
//! A value is a scalar. An integer that would lose digits in a 64-bit float is read as text, so that a
//! serial number keeps all of them.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::limits::EXACT_INTEGERS;
use crate::{Invalid, Time};

/// The most attributes that an item or a node may be given.
pub const MAX_ATTRIBUTES: usize = 128;
/// The longest attribute name, in bytes.
pub const MAX_ATTRIBUTE_KEY_BYTES: usize = 255;
/// The longest text value of an attribute, in bytes.
pub const MAX_ATTRIBUTE_TEXT_BYTES: usize = 4096;

/// Named values that describe an item or a node.
pub type Attributes = BTreeMap<String, Value>;

/// The value of an attribute. In JSON it is a plain scalar, and a time is an RFC 3339 string.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Text.
    Text(String),
    /// A finite number.
    Number(f64),
    /// True or false.
    Bool(bool),
    /// An instant.
    Time(Time),
}

impl Value {
    /// Reads a value that arrived as text known to be a string: a time if it spells one, else text.
    pub fn text(text: &str) -> Self {
        Time::recognize(text).map_or_else(|| Self::Text(text.to_owned()), Self::Time)
    }

    /// Reads untyped text, as in a URL or a data form. `007` and long serial numbers stay text.
    pub fn infer(text: &str) -> Self {
        match text {
            "true" => Self::Bool(true),
            "false" => Self::Bool(false),
            _ => number(text).map_or_else(|| Self::text(text), Self::Number),
        }
    }

    /// The scalar that a JSON value is, if it is one.
    pub fn from_json(json: &serde_json::Value) -> Option<Self> {
        Self::deserialize(json).ok()
    }

    /// The number, if this is one.
    pub fn as_number(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    /// The text, if this is text.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

fn number(text: &str) -> Option<f64> {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let padded = digits.len() > 1 && digits[0] == b'0' && digits[1].is_ascii_digit();
    if padded || !digits.first()?.is_ascii_digit() || !digits.last()?.is_ascii_digit() {
        return None;
    }
    let number: f64 = text.parse().ok()?;
    let serial = digits.iter().all(u8::is_ascii_digit) && number.abs() >= EXACT_INTEGERS as f64;
    (number.is_finite() && !serial).then_some(number)
}

/// Checks the limits on attributes that a user gave.
pub(crate) fn check(attributes: &Attributes) -> Result<(), Invalid> {
    if attributes.len() > MAX_ATTRIBUTES {
        return Err(Invalid::new(format!(
            "{} attributes given; the limit is {MAX_ATTRIBUTES}",
            attributes.len()
        )));
    }
    attributes.iter().try_for_each(|(key, value)| check_one(key, value))
}

pub(crate) fn check_one(key: &str, value: &Value) -> Result<(), Invalid> {
    let problem = match value {
        _ if key.is_empty() || key.len() > MAX_ATTRIBUTE_KEY_BYTES => {
            format!("needs a name of 1 to {MAX_ATTRIBUTE_KEY_BYTES} bytes")
        }
        _ if key.chars().any(char::is_control) => "has a control character in its name".to_owned(),
        Value::Text(text) if text.len() > MAX_ATTRIBUTE_TEXT_BYTES => {
            format!("has {} bytes; the limit is {MAX_ATTRIBUTE_TEXT_BYTES}", text.len())
        }
        Value::Number(number) if !number.is_finite() => "is not a finite number".to_owned(),
        _ => return Ok(()),
    };
    Err(Invalid::new(format!("the attribute {} {problem}", Invalid::quote(key))))
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            // Written out in full, these would be read back as serial numbers.
            Self::Number(number) if number.abs() >= EXACT_INTEGERS as f64 => write!(f, "{number:e}"),
            Self::Number(number) => number.fmt(f),
            Self::Bool(flag) => flag.fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::text(text)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::text(&text)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<i32> for Value {
    fn from(number: i32) -> Self {
        Self::Number(number.into())
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<Time> for Value {
    fn from(time: Time) -> Self {
        Self::Time(time)
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(text) => serializer.serialize_str(text),
            Self::Number(n) if n.fract() == 0.0 && n.abs() < EXACT_INTEGERS as f64 => {
                serializer.serialize_i64(*n as i64)
            }
            Self::Number(n) => serializer.serialize_f64(*n),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Time(time) => time.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar)
    }
}

struct Scalar;

impl Visitor<'_> for Scalar {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number or a boolean")
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_i64<E: de::Error>(self, n: i64) -> Result<Value, E> {
        Ok(if n.unsigned_abs() < EXACT_INTEGERS {
            Value::Number(n as f64)
        } else {
            Value::Text(n.to_string())
        })
    }

    fn visit_u64<E: de::Error>(self, n: u64) -> Result<Value, E> {
        Ok(if n < EXACT_INTEGERS { Value::Number(n as f64) } else { Value::Text(n.to_string()) })
    }

    fn visit_f64<E: de::Error>(self, n: f64) -> Result<Value, E> {
        Ok(Value::Number(n))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        Ok(Value::text(text))
    }
}

#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Value {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        use utoipa::openapi::schema::{ObjectBuilder, SchemaType, Type};
        ObjectBuilder::new()
            .schema_type(SchemaType::from_iter([Type::String, Type::Number, Type::Boolean]))
            .into()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Value {}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn inference_keeps_codes_and_serial_numbers_as_text() {
        assert_eq!(Value::infer("-21.50"), Value::Number(-21.5));
        assert_eq!(Value::infer("true"), Value::Bool(true));
        for text in ["007", "89014103211118510720", "NaN", "inf", "1e999", "+4915", "1.", "", "-"] {
            assert_eq!(Value::infer(text), Value::Text(text.to_owned()));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..ProptestConfig::default() })]

        #[test]
        fn numbers_survive_text_and_json(n in proptest::num::f64::NORMAL) {
            let value = Value::Number(n);
            prop_assert_eq!(&Value::infer(&value.to_string()), &value);
            prop_assert_eq!(serde_json::from_str::<Value>(&serde_json::to_string(&value).unwrap()).unwrap(), value);
        }
    }
}
