//! What the server's index needs to know of a filter. Not part of the stable interface.

use std::sync::Arc;

pub use super::coerce::{number, time};
use super::evaluate::Subject;
pub use super::region::Bounds;
use super::tree::{Comparison, Expr};
pub use super::tree::{Field, Property};
pub use super::words::{split as words, texts};
use super::{Filter, Parsed, Region};
use crate::{Attributes, NodeName, Value};

/// Something that is true of every item that a filter matches. It may be true of others too.
#[derive(Clone, Debug, PartialEq)]
pub enum IndexPredicate {
    /// All of these; true if there are none.
    All(Vec<IndexPredicate>),
    /// One of these at least.
    Any(Vec<IndexPredicate>),
    /// The field equals the value.
    Equal(Field, Value),
    /// The field is not less than the value.
    AtLeast(Field, Value),
    /// The field is not greater than the value.
    AtMost(Field, Value),
    /// The field has a value.
    Present(Field),
    /// The field, written as text, holds this text.
    Contains(Field, String),
    /// The item's texts hold the word.
    Word(String),
    /// The item's point lies in the box.
    Area(Bounds),
}

const NOTHING_KNOWN: IndexPredicate = IndexPredicate::All(Vec::new());

/// What is true of every item that the filter matches.
pub fn predicate(filter: &Filter) -> IndexPredicate {
    predicate_for(&filter.0.tree, true)
}

/// A filter for the items that have the attribute, and match `also`. Its text means nothing.
pub fn having(attribute: &str, also: Option<&Filter>) -> Filter {
    let missing = Expr::IsNull(Box::new(Expr::Field(Field::Attribute(attribute.to_owned()))));
    let mut parts = vec![Expr::Not(Box::new(missing))];
    parts.extend(also.map(|filter| filter.0.tree.clone()));
    Filter(Arc::new(Parsed { source: String::new(), tree: Expr::And(parts) }))
}

/// What the filter names, in the order written.
pub fn fields(filter: &Filter) -> Vec<Field> {
    let mut fields = Vec::new();
    filter.0.tree.visit(&mut |part| match part {
        Expr::Field(field) if !fields.contains(field) => fields.push(field.clone()),
        _ => {}
    });
    fields
}

/// How a filter names this attribute.
pub fn spelling(attribute: &str) -> String {
    let quoted = format!("attr.\"{}\"", attribute.replace('"', "\"\""));
    let names_it = |text: &String| {
        let named = format!("{text} IS NULL").parse().map(|filter| fields(&filter));
        named.is_ok_and(|named| match named.as_slice() {
            [Field::Attribute(name)] => name == attribute,
            [Field::Place(name)] => *name == attribute,
            _ => false,
        })
    };
    [attribute.to_owned(), format!("attr.{attribute}")].into_iter().find(names_it).unwrap_or(quoted)
}

/// The conditions of a filter that name `node` and nothing else, which rule out whole nodes.
pub struct NodeTest<'a>(Vec<&'a Expr>);

impl<'a> NodeTest<'a> {
    /// The test, if the filter has such conditions.
    pub fn of(filter: &'a Filter) -> Option<Self> {
        let parts = match &filter.0.tree {
            Expr::And(parts) => parts.as_slice(),
            single => std::slice::from_ref(single),
        };
        let on_node: Vec<_> = parts.iter().filter(|part| names_only_node(part)).collect();
        (!on_node.is_empty()).then_some(Self(on_node))
    }

    /// Whether items of this node can match.
    pub fn admits(&self, node: &NodeName) -> bool {
        let attributes =
            Attributes::from([(Property::Node.name().to_owned(), Value::Text(node.to_string()))]);
        self.0.iter().all(|part| Subject::Attributes(&attributes).truth(part) == Some(true))
    }
}

fn names_only_node(expr: &Expr) -> bool {
    let mut only_node = true;
    expr.visit(&mut |part| match part {
        Expr::Field(Field::Property(Property::Node)) => {}
        Expr::Field(_) | Expr::Inside(_) | Expr::Words(_) => only_node = false,
        _ => {}
    });
    only_node
}

/// What holds when `expr` is `outcome`, as opposed to the other outcome or unknown.
fn predicate_for(expr: &Expr, outcome: bool) -> IndexPredicate {
    let each = |parts: &[Expr]| parts.iter().map(|part| predicate_for(part, outcome)).collect();
    match (expr, outcome) {
        (Expr::Not(inner), _) => predicate_for(inner, !outcome),
        (Expr::And(parts), true) | (Expr::Or(parts), false) => IndexPredicate::All(each(parts)),
        (Expr::And(parts), false) | (Expr::Or(parts), true) => IndexPredicate::Any(each(parts)),
        (Expr::Compare(left, comparison, right), _) => compared(left, *comparison, right, outcome),
        (Expr::In(left, list), true) => IndexPredicate::Any(
            list.iter().map(|entry| compared(left, Comparison::Equal, entry, true)).collect(),
        ),
        (Expr::Between(parts), _) => {
            let low = compared(&parts[0], Comparison::AtLeast, &parts[1], outcome);
            let high = compared(&parts[0], Comparison::AtMost, &parts[2], outcome);
            if outcome { IndexPredicate::All(vec![low, high]) } else { IndexPredicate::Any(vec![low, high]) }
        }
        (Expr::Like(inner, pattern), true) => match (&**inner, pattern.longest_literal()) {
            (Expr::Field(field), Some(text)) => IndexPredicate::Contains(field.clone(), text),
            _ => present(inner),
        },
        (Expr::IsNull(inner) | Expr::In(inner, _), false) | (Expr::Like(inner, _), false) => present(inner),
        (Expr::Inside(regions), true) => {
            IndexPredicate::Any(regions.iter().flat_map(Region::bounds).map(IndexPredicate::Area).collect())
        }
        (Expr::Words(words), true) => {
            IndexPredicate::All(words.iter().cloned().map(IndexPredicate::Word).collect())
        }
        (Expr::Field(field), false) => IndexPredicate::Equal(field.clone(), false.into()),
        (Expr::Field(field), true) => IndexPredicate::Any(vec![
            IndexPredicate::AtLeast(field.clone(), f64::from_bits(1).into()),
            IndexPredicate::AtMost(field.clone(), (-f64::from_bits(1)).into()),
        ]),
        _ => NOTHING_KNOWN,
    }
}

fn present(expr: &Expr) -> IndexPredicate {
    match expr {
        Expr::Field(field) => IndexPredicate::Present(field.clone()),
        Expr::Negative(inner) => present(inner),
        Expr::Chain(first, rest) => IndexPredicate::All(
            rest.iter().map(|(_, operand)| operand).chain([&**first]).map(present).collect(),
        ),
        _ => NOTHING_KNOWN,
    }
}

fn compared(left: &Expr, comparison: Comparison, right: &Expr, outcome: bool) -> IndexPredicate {
    let (field, value) = match (left, right) {
        (Expr::Field(field), Expr::Literal(value)) => (field.clone(), value.clone()),
        (Expr::Literal(_), Expr::Field(_)) => return compared(right, comparison.mirrored(), left, outcome),
        _ => return IndexPredicate::All(vec![present(left), present(right)]),
    };
    // Past a number means from the next one on, so `errors > 0` need not visit every zero.
    let past = |step: fn(f64) -> f64| value.as_number().map_or_else(|| value.clone(), |n| step(n).into());
    match (comparison, outcome) {
        (Comparison::Equal, true) | (Comparison::Unequal, false) => IndexPredicate::Equal(field, value),
        (Comparison::Equal, false) | (Comparison::Unequal, true) => IndexPredicate::Present(field),
        (Comparison::AtLeast, true) | (Comparison::Less, false) => IndexPredicate::AtLeast(field, value),
        (Comparison::AtMost, true) | (Comparison::Greater, false) => IndexPredicate::AtMost(field, value),
        (Comparison::Greater, true) | (Comparison::AtMost, false) => {
            IndexPredicate::AtLeast(field, past(f64::next_up))
        }
        (Comparison::Less, true) | (Comparison::AtLeast, false) => {
            IndexPredicate::AtMost(field, past(f64::next_down))
        }
    }
}
