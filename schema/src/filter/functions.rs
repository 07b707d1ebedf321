//! The functions: which there are, what they take and what they give.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::tree::Expr;
use super::{Region, coerce, wkt, words};
use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Function {
    Abs,
    Ceil,
    Coalesce,
    Floor,
    Length,
    Lower,
    Round,
    Sqrt,
    Upper,
}

/// Each function's name, how many arguments it takes, and how it is written.
const FUNCTIONS: [(&str, Function, RangeInclusive<usize>, &str); 9] = [
    ("abs", Function::Abs, 1..=1, "number"),
    ("ceil", Function::Ceil, 1..=1, "number"),
    ("coalesce", Function::Coalesce, 1..=usize::MAX, "value, value, ..."),
    ("floor", Function::Floor, 1..=1, "number"),
    ("length", Function::Length, 1..=1, "text"),
    ("lower", Function::Lower, 1..=1, "text"),
    ("round", Function::Round, 1..=2, "number, decimals"),
    ("sqrt", Function::Sqrt, 1..=1, "number"),
    ("upper", Function::Upper, 1..=1, "text"),
];

/// The expression for a call, or what is wrong with it.
pub(super) fn call(name: &str, arguments: Vec<Expr>) -> Result<Expr, String> {
    use Expr::Literal;
    use Value::{Number, Text};
    match (name, arguments.as_slice()) {
        ("near", [Literal(Number(lat)), Literal(Number(lon)), Literal(Number(radius))]) => {
            Ok(Expr::Inside(vec![Region::circle(*lat, *lon, *radius)?]))
        }
        ("near", _) => Err("write near(latitude, longitude, metres) with three numbers".to_owned()),
        ("within", [Literal(Text(shape))]) => wkt::polygons(shape).map(Expr::Inside),
        ("within", _) => Err(wkt::USAGE.to_owned()),
        ("text", [Literal(value)]) => {
            let mut wanted: Vec<String> = words::split(&coerce::text(value)).collect();
            wanted.sort();
            wanted.dedup();
            if wanted.is_empty() {
                Err("text() needs a word to look for".to_owned())
            } else {
                Ok(Expr::Words(wanted))
            }
        }
        ("text", _) => Err("write text('words to look for')".to_owned()),
        _ => match FUNCTIONS.iter().find(|(known, ..)| *known == name) {
            Some((_, function, count, _)) if count.contains(&arguments.len()) => {
                Ok(Expr::Call(*function, arguments))
            }
            Some((.., usage)) => Err(format!("write {name}({usage})")),
            None => Err(format!(
                "there is no such function; there are near, within, text, {}",
                FUNCTIONS.map(|(name, ..)| name).join(", ")
            )),
        },
    }
}

/// A number as a value. Infinity and NaN are NULL.
pub(super) fn finite(number: f64) -> Option<Value> {
    // Adding zero turns -0 into 0.
    number.is_finite().then_some(Value::Number(number + 0.0))
}

impl Function {
    pub(super) fn apply<'a>(
        self,
        mut arguments: impl Iterator<Item = Option<Cow<'a, Value>>>,
    ) -> Option<Value> {
        let first =
            if self == Self::Coalesce { arguments.find_map(|value| value)? } else { arguments.next()?? };
        match self {
            Self::Coalesce => Some(first.into_owned()),
            Self::Abs => finite(coerce::number(&first)?.abs()),
            Self::Ceil => finite(coerce::number(&first)?.ceil()),
            Self::Floor => finite(coerce::number(&first)?.floor()),
            Self::Sqrt => finite(coerce::number(&first)?.sqrt()),
            Self::Length => finite(coerce::text(&first).chars().count() as f64),
            Self::Lower => Some(Value::Text(coerce::text(&first).to_lowercase())),
            Self::Upper => Some(Value::Text(coerce::text(&first).to_uppercase())),
            Self::Round => {
                let decimals = arguments.next().map_or(Some(0.0), |given| coerce::number(&*given?))?;
                let number = coerce::number(&first)?;
                let scale = 10f64.powi(decimals.abs().min(22.0) as i32);
                let rounded = if decimals < 0.0 {
                    (number / scale).round() * scale
                } else {
                    (number * scale).round() / scale
                };
                finite(rounded).or_else(|| finite(number))
            }
        }
    }
}
