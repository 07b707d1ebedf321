//! The pieces that are cut out of content, and the values that they give.
//!
//! A [`Cell`] spells exactly the bytes that it was made of. What value it gives is fixed here and does not
//! depend on the rules by which the store derives attributes.

pub(crate) mod decimal;
pub(crate) mod lexer;
pub(crate) mod stamp;

use std::borrow::Cow;

use ctxstore_schema::{Time, Value};
use decimal::Decimal;
use stamp::Stamp;

use crate::wire::utf8;
use crate::{Error, MAX_VALUE_BYTES, Result, ensure};

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Decimal,
    Stamp,
    Text,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Decimal, Self::Stamp, Self::Text];
}

/// The type of the value that a cell gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Type {
    Number,
    Time,
    Text,
    Bool,
}

impl Type {
    pub const ALL: [Self; 4] = [Self::Number, Self::Time, Self::Text, Self::Bool];

    pub fn of(value: &Value) -> Self {
        match value {
            Value::Number(_) => Self::Number,
            Value::Time(_) => Self::Time,
            Value::Text(_) => Self::Text,
            Value::Bool(_) => Self::Bool,
        }
    }
}

/// One row of one column.
#[derive(Clone, Debug)]
pub(crate) enum Cell<'a> {
    Decimal(Decimal),
    Stamp(Stamp),
    Text(Cow<'a, [u8]>),
}

impl<'a> Cell<'a> {
    pub fn text(bytes: &'a [u8]) -> Self {
        Self::Text(bytes.into())
    }

    /// The cell that spells these bytes.
    pub fn spelling(bytes: &'a [u8]) -> Self {
        match Self::leading(bytes) {
            Some((cell, length)) if length == bytes.len() => cell,
            _ => Self::text(bytes),
        }
    }

    /// The time or number that the bytes start with, and its length.
    pub fn leading(bytes: &[u8]) -> Option<(Self, usize)> {
        let stamp = Stamp::parse(bytes).map(|(stamp, length)| (Self::Stamp(stamp), length));
        stamp.or_else(|| Decimal::parse(bytes).map(|(decimal, length)| (Self::Decimal(decimal), length)))
    }

    /// A cell that gives this value.
    pub fn giving(value: &Value) -> Cell<'_> {
        match value {
            Value::Number(number) => Cell::of_number(*number),
            Value::Time(time) => Cell::Stamp(Stamp { micros: time.micros(), spelling: 0 }),
            Value::Text(text) => Cell::text(text.as_bytes()),
            Value::Bool(flag) => Cell::text(if *flag { b"true" } else { b"false" }),
        }
    }

    fn of_number(number: f64) -> Self {
        let long = || Some(Decimal::parse(number.to_string().as_bytes())?.0);
        let decimal = Decimal::short(number).or_else(long);
        decimal.map_or_else(|| Self::Text(format!("{number:e}").into_bytes().into()), Self::Decimal)
    }

    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Decimal(decimal) => Cell::Decimal(decimal),
            Self::Stamp(stamp) => Cell::Stamp(stamp),
            Self::Text(text) => Cell::Text(text.into_owned().into()),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Decimal(_) => Kind::Decimal,
            Self::Stamp(_) => Kind::Stamp,
            Self::Text(_) => Kind::Text,
        }
    }

    pub fn spell(&self, out: &mut Vec<u8>) {
        match self {
            Self::Decimal(decimal) => decimal.spell(out),
            Self::Stamp(stamp) => stamp.spell(out),
            Self::Text(text) => out.extend_from_slice(text),
        }
    }

    pub fn value(&self, wanted: Type) -> Result<Value> {
        const MISFIT: Error = Error::Damaged("a value does not have its type");
        match (self, wanted) {
            (Self::Decimal(decimal), Type::Number) => Ok(Value::Number(decimal.number())),
            (Self::Stamp(stamp), Type::Time) => Ok(Value::Time(Time::from_micros(stamp.micros))),
            (Self::Text(text), _) if text.len() > MAX_VALUE_BYTES => Err(MISFIT),
            (Self::Text(text), Type::Text) => Ok(Value::Text(utf8(text)?.to_owned())),
            (Self::Text(text), Type::Number) => utf8(text)?.parse().map(Value::Number).map_err(|_| MISFIT),
            (Self::Text(text), Type::Bool) => utf8(text)?.parse().map(Value::Bool).map_err(|_| MISFIT),
            _ => {
                ensure(wanted == Type::Text, "a value does not have its type")?;
                let mut text = Vec::new();
                self.spell(&mut text);
                Cell::text(&text).value(wanted)
            }
        }
    }

    /// Whether [`Cell::value`] is this one, bit for bit.
    pub fn gives(&self, value: &Value) -> bool {
        match (self, value) {
            (Self::Decimal(decimal), Value::Number(number)) => decimal.number().to_bits() == number.to_bits(),
            (Self::Text(bytes), Value::Text(text)) => **bytes == *text.as_bytes(),
            _ => self.value(Type::of(value)).is_ok_and(|given| is_same(&given, value)),
        }
    }
}

/// Equality that tells 0 from -0.
pub(crate) fn is_same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => left.to_bits() == right.to_bits(),
        _ => left == right,
    }
}
