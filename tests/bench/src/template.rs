//! Fills in the placeholders of a request's text.
//!
//! `$(n)` is the item's number, `$(random)` a random one, `$(now)` the run's clock in microseconds and
//! `$(length)` the bytes of the body. `$(n/6%100)` divides, then takes the remainder.

use std::io::Write;
use std::num::NonZeroU64;

use anyhow::{Context, Result, bail};

#[derive(Clone, Copy)]
enum Variable {
    Number,
    Random,
    Now,
    Length,
}

struct Placeholder {
    variable: Variable,
    divisor: NonZeroU64,
    modulus: NonZeroU64,
}

pub struct Template {
    start: String,
    /// Each placeholder and the text after it.
    rest: Vec<(Placeholder, String)>,
}

pub struct Values {
    pub number: u64,
    pub now: u64,
    pub length: u64,
    pub random: fastrand::Rng,
}

impl Placeholder {
    fn parse(text: &str) -> Result<Self> {
        let (text, modulus) =
            text.split_once('%').map_or((text, Ok(NonZeroU64::MAX)), |(a, b)| (a, b.parse()));
        let (name, divisor) =
            text.split_once('/').map_or((text, Ok(NonZeroU64::MIN)), |(a, b)| (a, b.parse()));
        let variable = match name {
            "n" => Variable::Number,
            "random" => Variable::Random,
            "now" => Variable::Now,
            "length" => Variable::Length,
            _ => bail!("a template has no $({name})"),
        };
        Ok(Self { variable, divisor: divisor?, modulus: modulus? })
    }
}

impl Template {
    pub fn parse(text: &str) -> Result<Self> {
        let mut parts = text.split("$(");
        let start = parts.next().unwrap_or_default().to_owned();
        let placeholder = |part: &str| {
            let (inside, after) = part.split_once(')').context("a $( is never closed")?;
            Ok((Placeholder::parse(inside)?, after.to_owned()))
        };
        Ok(Self { start, rest: parts.map(placeholder).collect::<Result<_>>()? })
    }

    pub fn write(&self, values: &mut Values, out: &mut Vec<u8>) {
        out.extend_from_slice(self.start.as_bytes());
        for (placeholder, after) in &self.rest {
            let value = match placeholder.variable {
                Variable::Number => values.number,
                Variable::Random => values.random.u64(..),
                Variable::Now => values.now,
                Variable::Length => values.length,
            };
            let _ = write!(out, "{}{after}", value / placeholder.divisor % placeholder.modulus);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_are_filled() {
        let mut values = Values { number: 1234, now: 7, length: 9, random: fastrand::Rng::with_seed(1) };
        let mut out = Vec::new();
        Template::parse("a$(n/10%100)-$(now)$(length)$(random%1))").unwrap().write(&mut values, &mut out);
        assert_eq!(out, b"a23-790)");
        assert!(Template::parse("$(n%0)").is_err() && Template::parse("$(m)").is_err());
    }
}
