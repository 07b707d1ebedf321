//! The one evaluator. `None` is SQL's NULL among values, and unknown among truths.

use std::borrow::Cow;

use super::functions::finite;
use super::tree::{Comparison, Expr, Field, Operator, Property};
use super::{coerce, words};
use crate::{Attributes, Item, Location, MAX_ATTRIBUTE_TEXT_BYTES, Time, Value};

/// What names refer to.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Item(&'a Item),
    Attributes(&'a Attributes),
    /// Some fields of an item and their values, for an expression that names no others.
    Fields(&'a [Field], &'a [Option<Cow<'a, Value>>]),
}

impl<'a> Subject<'a> {
    pub(super) fn truth(self, expr: &'a Expr) -> Option<bool> {
        coerce::number(&*self.value(expr)?).map(|number| number != 0.0)
    }

    pub(super) fn value(self, expr: &'a Expr) -> Option<Cow<'a, Value>> {
        let computed = match expr {
            Expr::Null => return None,
            Expr::Literal(value) => return Some(Cow::Borrowed(value)),
            Expr::Field(field) => return self.field(field),
            Expr::Negative(inner) => finite(-coerce::number(&*self.value(inner)?)?)?,
            Expr::Chain(first, rest) => {
                return rest.iter().try_fold(self.value(first)?, |left, (operator, right)| {
                    calculate(&left, *operator, &*self.value(right)?).map(Cow::Owned)
                });
            }
            Expr::Call(function, arguments) => {
                function.apply(arguments.iter().map(|each| self.value(each)))?
            }
            Expr::Not(inner) => (!self.truth(inner)?).into(),
            Expr::And(parts) => settle(false, parts.iter().map(|part| self.truth(part)))?.into(),
            Expr::Or(parts) => settle(true, parts.iter().map(|part| self.truth(part)))?.into(),
            Expr::Compare(left, comparison, right) => {
                self.compare(&*self.value(left)?, *comparison, right)?.into()
            }
            Expr::In(left, list) => {
                let left = self.value(left)?;
                settle(true, list.iter().map(|entry| self.compare(&left, Comparison::Equal, entry)))?.into()
            }
            Expr::Between(parts) => {
                let value = self.value(&parts[0])?;
                let bounds = [(Comparison::AtLeast, &parts[1]), (Comparison::AtMost, &parts[2])];
                settle(false, bounds.into_iter().map(|(how, bound)| self.compare(&value, how, bound)))?.into()
            }
            Expr::Like(left, pattern) => pattern.matches(&coerce::text(&*self.value(left)?)).into(),
            Expr::IsNull(inner) => self.value(inner).is_none().into(),
            Expr::Inside(regions) => {
                let (lat, lon) = self.point()?;
                regions.iter().any(|region| region.contains(lat, lon)).into()
            }
            Expr::Words(wanted) => self.has_words(wanted).into(),
        };
        Some(Cow::Owned(computed))
    }

    fn compare(self, left: &Value, comparison: Comparison, right: &'a Expr) -> Option<bool> {
        comparison.holds(coerce::compare(left, &*self.value(right)?))
    }

    fn field(self, field: &Field) -> Option<Cow<'a, Value>> {
        let (attributes, location) = match self {
            Self::Item(item) => (&item.attributes, item.location.as_deref()),
            Self::Attributes(attributes) => (attributes, None),
            Self::Fields(fields, values) => {
                return values[fields.iter().position(|known| known == field)?].as_deref().map(Cow::Borrowed);
            }
        };
        let attribute = |key: &str| attributes.get(key).map(Cow::Borrowed);
        let located = |name: &str| location?.get(name).map(Cow::Owned);
        match (field, self) {
            (Field::Attribute(key), _) => attribute(key),
            (Field::Location(name), _) => located(name).or_else(|| attribute(&format!("location.{name}"))),
            (Field::Place(name), _) => attribute(name).or_else(|| located(name)),
            (Field::Property(property), Self::Item(item)) => property_of(item, *property).map(Cow::Owned),
            (Field::Property(property), _) => attribute(property.name()),
        }
    }

    fn point(self) -> Option<(f64, f64)> {
        match self {
            Self::Item(item) => item.location.as_ref()?.point(),
            Self::Attributes(attributes) => Location::from_attributes(attributes)?.point(),
            Self::Fields(..) => None,
        }
    }

    fn has_words(self, wanted: &[String]) -> bool {
        let texts = match self {
            Self::Item(item) => words::texts(item),
            Self::Attributes(attributes) => {
                attributes.values().filter_map(Value::as_text).map(Cow::from).collect()
            }
            Self::Fields(..) => Vec::new(),
        };
        let mut found = vec![false; wanted.len()];
        for word in texts.iter().flat_map(|text| words::split(text)) {
            if let Ok(place) = wanted.binary_search(&word) {
                found[place] = true;
            }
        }
        !found.contains(&false)
    }
}

fn property_of(item: &Item, property: Property) -> Option<Value> {
    let text = |text: &str| Value::Text(text.to_owned());
    Some(match property {
        Property::Time => item.time.into(),
        Property::Published => item.published.into(),
        Property::Publisher => text(item.publisher.as_str()),
        Property::ContentType => text(item.content_type.as_ref()?.as_str()),
        Property::Node => text(item.node.as_str()),
        Property::Id => text(item.id.as_str()),
        Property::Seq => Value::Number(item.seq as f64),
        Property::Size => Value::Number(item.size as f64),
    })
}

/// AND (`decisive` is false) or OR (true) in three-valued logic.
pub(super) fn settle(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut answer = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Some(decisive),
            Some(_) => {}
            None => answer = None,
        }
    }
    answer
}

fn calculate(left: &Value, operator: Operator, right: &Value) -> Option<Value> {
    let shifted = |time: Time, seconds: f64| {
        Time::try_from_micros(time.micros().saturating_add((seconds * 1e6).round() as i64))
            .ok()
            .map(Value::Time)
    };
    let numbers = || Some((coerce::number(left)?, coerce::number(right)?));
    match (left, operator, right) {
        (_, Operator::Concatenate, _) => {
            let joined = coerce::text(left).into_owned() + &coerce::text(right);
            (joined.len() <= MAX_ATTRIBUTE_TEXT_BYTES).then(|| joined.into())
        }
        (Value::Time(a), Operator::Subtract, Value::Time(b)) => {
            finite((a.micros() - b.micros()) as f64 / 1e6)
        }
        (Value::Time(time), Operator::Subtract, seconds) => shifted(*time, -coerce::number(seconds)?),
        (Value::Time(time), Operator::Add, seconds) | (seconds, Operator::Add, Value::Time(time)) => {
            shifted(*time, coerce::number(seconds)?)
        }
        (_, Operator::Add, _) => numbers().and_then(|(a, b)| finite(a + b)),
        (_, Operator::Subtract, _) => numbers().and_then(|(a, b)| finite(a - b)),
        (_, Operator::Multiply, _) => numbers().and_then(|(a, b)| finite(a * b)),
        (_, Operator::Divide, _) => numbers().and_then(|(a, b)| finite(a / b)),
        (_, Operator::Remainder, _) => numbers().and_then(|(a, b)| finite(a % b)),
    }
}
