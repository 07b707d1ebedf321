//! A cheap SQL condition on rows of `items` that every match passes. It spares decoding the rest.

use ctxstore_schema::Value;
use ctxstore_schema::filter::index::{self, Field, IndexPredicate, Property};

use crate::store::sql::{Dialect, Sql};

/// Longer conditions cost more to plan than they save.
const MAX_TESTS: usize = 32;

pub(super) enum Prefilter {
    All(Vec<Prefilter>),
    Any(Vec<Prefilter>),
    /// A column, an operator and a number.
    Compare(&'static str, &'static str, i64),
    Is(&'static str, String),
    Holds(&'static str, String),
}

impl Prefilter {
    /// `None` if every row would pass.
    pub fn of(predicate: &IndexPredicate) -> Option<Self> {
        Self::build(predicate).filter(|prefilter| prefilter.tests() <= MAX_TESTS)
    }

    fn build(predicate: &IndexPredicate) -> Option<Self> {
        match predicate {
            IndexPredicate::All(parts) => {
                let parts: Vec<_> = parts.iter().filter_map(Self::of).collect();
                (!parts.is_empty()).then_some(Self::All(parts))
            }
            IndexPredicate::Any(parts) if parts.is_empty() => None,
            IndexPredicate::Any(parts) => parts.iter().map(Self::build).collect::<Option<_>>().map(Self::Any),
            IndexPredicate::Equal(Field::Property(property), Value::Text(text))
                if text_column(*property).is_some() =>
            {
                storable(text).map(|text| Self::Is(text_column(*property).unwrap_or_default(), text))
            }
            IndexPredicate::Contains(Field::Property(property), text) => {
                Some(Self::Holds(text_column(*property)?, storable(text)?))
            }
            IndexPredicate::Equal(Field::Property(property), value) => compare(*property, "=", value),
            IndexPredicate::AtLeast(Field::Property(property), value) => compare(*property, ">=", value),
            IndexPredicate::AtMost(Field::Property(property), value) => compare(*property, "<=", value),
            // JSON may spell a number otherwise than LIKE sees it.
            IndexPredicate::Contains(_, text) if text.contains(|c| !"0123456789.e+-".contains(c)) => {
                Some(Self::Holds("meta", escaped(text)))
            }
            IndexPredicate::Equal(field, _)
            | IndexPredicate::AtLeast(field, _)
            | IndexPredicate::AtMost(field, _)
            | IndexPredicate::Contains(field, _)
            | IndexPredicate::Present(field) => match field {
                Field::Attribute(name) => Some(Self::has_key(name)),
                Field::Location(name) | Field::Place(name) => Some(Self::has_key(name)),
                Field::Property(_) => None,
            },
            IndexPredicate::Word(_) | IndexPredicate::Area(_) => None,
        }
    }

    fn has_key(name: &str) -> Self {
        Self::Holds("meta", format!("{}\":", escaped(name)))
    }

    fn tests(&self) -> usize {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::tests).sum(),
            _ => 1,
        }
    }

    /// Whether it fixes the id, so that each node's index of ids gives the one candidate.
    pub fn names_id(&self) -> bool {
        match self {
            Self::All(parts) => parts.iter().any(Self::names_id),
            Self::Any(parts) => parts.iter().all(Self::names_id),
            other => matches!(other, Self::Is("id", _)),
        }
    }

    /// Appends ` AND` and the condition, if there is one.
    pub fn restrict(prefilter: Option<&Self>, sql: Sql) -> Sql {
        match prefilter {
            Some(prefilter) => prefilter.write(sql.push(" AND ")),
            None => sql,
        }
    }

    fn write(&self, sql: Sql) -> Sql {
        let joined = |sql: Sql, parts: &[Self], word| {
            let next =
                |sql: Sql, (n, part): (usize, &Self)| part.write(sql.push(if n == 0 { "(" } else { word }));
            parts.iter().enumerate().fold(sql, next).push(")")
        };
        match self {
            Self::All(parts) => joined(sql, parts, " AND "),
            Self::Any(parts) => joined(sql, parts, " OR "),
            Self::Compare(column, operator, number) => sql.bind(&format!("{column} {operator} "), *number),
            Self::Is(column, text) => sql.bind(&format!("{column} = "), text.as_str()),
            Self::Holds(column, text) => {
                let function = if sql.dialect == Dialect::Sqlite { "instr" } else { "strpos" };
                sql.bind(&format!("{function}({column}, "), text.as_str()).push(") > 0")
            }
        }
    }
}

fn text_column(property: Property) -> Option<&'static str> {
    match property {
        Property::Id => Some("id"),
        Property::Publisher => Some("publisher"),
        Property::ContentType => Some("content_type"),
        _ => None,
    }
}

/// `time` is not here: it bounds the time range.
fn compare(property: Property, operator: &'static str, value: &Value) -> Option<Prefilter> {
    let whole = |number: f64| if operator == ">=" { number.ceil() as i64 } else { number.floor() as i64 };
    match property {
        Property::Published => Some(Prefilter::Compare("published", operator, index::time(value)?.micros())),
        Property::Seq => Some(Prefilter::Compare("seq", operator, whole(index::number(value)?))),
        Property::Size => Some(Prefilter::Compare("size", operator, whole(index::number(value)?))),
        _ => None,
    }
}

/// Postgres refuses text with NUL.
fn storable(text: &str) -> Option<String> {
    (!text.contains('\0')).then(|| text.to_owned())
}

/// Text as it stands inside a JSON string.
fn escaped(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}
