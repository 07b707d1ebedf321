//! The syntax tree. Chains are flat, so its depth is bounded by the nesting that the parser allows.

use std::cmp::Ordering;

use super::Region;
use super::functions::Function;
use super::like::Pattern;
use crate::{Location, Value};

#[derive(Clone, Debug)]
pub(super) enum Expr {
    Null,
    Literal(Value),
    Field(Field),
    Negative(Box<Expr>),
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(Function, Vec<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Compare(Box<Expr>, Comparison, Box<Expr>),
    In(Box<Expr>, Vec<Expr>),
    /// The value, the lower bound and the upper bound.
    Between(Box<[Expr; 3]>),
    Like(Box<Expr>, Pattern),
    IsNull(Box<Expr>),
    Inside(Vec<Region>),
    Words(Vec<String>),
}

impl Expr {
    /// Calls `visitor` with this expression and all below it.
    pub(super) fn visit(&self, visitor: &mut impl FnMut(&Expr)) {
        visitor(self);
        let (first, rest): (Option<&Expr>, Vec<&Expr>) = match self {
            Self::Null | Self::Literal(_) | Self::Field(_) | Self::Inside(_) | Self::Words(_) => return,
            Self::Negative(a) | Self::Not(a) | Self::Like(a, _) | Self::IsNull(a) => (Some(a), Vec::new()),
            Self::Chain(first, rest) => (Some(first), rest.iter().map(|(_, operand)| operand).collect()),
            Self::Call(_, all) | Self::And(all) | Self::Or(all) => (None, all.iter().collect()),
            Self::Compare(left, _, right) => (Some(left), vec![right]),
            Self::In(value, list) => (Some(value), list.iter().collect()),
            Self::Between(all) => (None, all.iter().collect()),
        };
        first.into_iter().chain(rest).for_each(|child| child.visit(visitor));
    }
}

/// Something about an item that a filter can name.
#[derive(Clone, Debug, PartialEq)]
pub enum Field {
    /// An attribute.
    Attribute(String),
    /// A field of the location.
    Location(&'static str),
    /// An attribute, or the location's field of that name if there is none.
    Place(&'static str),
    /// A property that every item has.
    Property(Property),
}

/// A property that every item has.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Property {
    Time,
    Published,
    Publisher,
    ContentType,
    Node,
    Id,
    Seq,
    Size,
}

impl Property {
    const ALL: [Self; 8] = [
        Self::Time,
        Self::Published,
        Self::Publisher,
        Self::ContentType,
        Self::Node,
        Self::Id,
        Self::Seq,
        Self::Size,
    ];

    /// What filters call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Published => "published",
            Self::Publisher => "publisher",
            Self::ContentType => "content_type",
            Self::Node => "node",
            Self::Id => "id",
            Self::Seq => "seq",
            Self::Size => "size",
        }
    }
}

impl Field {
    /// What an unquoted dotted name means.
    pub(super) fn named(path: &str) -> Self {
        let among = |names: &[&'static str], name: &str| names.iter().copied().find(|&known| known == name);
        if let Some(key) = path.strip_prefix("attr.") {
            Self::Attribute(key.to_owned())
        } else if let Some(field) =
            path.strip_prefix("location.").and_then(|name| among(Location::FIELDS, name))
        {
            Self::Location(field)
        } else if let Some(field) = among(&["building", "floor", "room"], path) {
            Self::Place(field)
        } else if let Some(property) = Property::ALL.into_iter().find(|property| property.name() == path) {
            Self::Property(property)
        } else {
            Self::Attribute(path.to_owned())
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Concatenate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Comparison {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    /// The answer for two values in this order. Values without an order differ, but neither is the greater.
    pub(super) fn holds(self, order: Option<Ordering>) -> Option<bool> {
        match self {
            Self::Equal => Some(order == Some(Ordering::Equal)),
            Self::Unequal => Some(order != Some(Ordering::Equal)),
            Self::Less => order.map(Ordering::is_lt),
            Self::AtMost => order.map(Ordering::is_le),
            Self::Greater => order.map(Ordering::is_gt),
            Self::AtLeast => order.map(Ordering::is_ge),
        }
    }

    /// The comparison that says the same with its sides swapped.
    pub(super) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            symmetric => symmetric,
        }
    }
}
