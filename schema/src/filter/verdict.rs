//! A filter as an alert reads it.

use super::Filter;
use super::evaluate::Subject;
use super::tree::{Expr, Field};
use crate::{Item, Value};

/// Whether it is what gateways publish in place of a reading that they do not have.
#[doc(hidden)]
pub fn is_no_reading(value: &Value) -> bool {
    value
        .as_text()
        .is_some_and(|text| ["unavailable", "unknown"].iter().any(|word| text.eq_ignore_ascii_case(word)))
}

impl Filter {
    /// True, false or unknown. An attribute that [is no reading](is_no_reading) counts as missing, unless the filter
    /// names its word.
    #[doc(hidden)]
    pub fn verdict(&self, item: &Item) -> Option<bool> {
        let is_missing = |value: &Value| is_no_reading(value) && !self.has_literal(value);
        if !item.attributes.values().any(is_missing) {
            return Subject::Item(item).truth(&self.0.tree);
        }
        let mut known = item.clone();
        known.attributes.retain(|_, value| !is_missing(value));
        Subject::Item(&known).truth(&self.0.tree)
    }

    /// The attributes that it names, in the order written.
    #[doc(hidden)]
    pub fn attribute_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.0.tree.visit(&mut |expr| match expr {
            Expr::Field(Field::Attribute(name)) => names.push(name.clone()),
            Expr::Field(Field::Place(name)) => names.push((*name).to_owned()),
            _ => {}
        });
        names
    }

    fn has_literal(&self, value: &Value) -> bool {
        let mut found = false;
        self.0.tree.visit(&mut |expr| found |= matches!(expr, Expr::Literal(literal) if literal == value));
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;

    fn verdict(filter: &str, value: &str) -> Option<bool> {
        let (node, id, publisher) = ("a".parse().unwrap(), "1".parse().unwrap(), "a@b".parse().unwrap());
        let mut item = Item::new(node, id, 1, Time::now(), publisher);
        item.attributes.insert("value".into(), Value::infer(value));
        filter.parse::<Filter>().unwrap().verdict(&item)
    }

    #[test]
    fn a_missing_reading_is_unknown_unless_the_filter_names_it() {
        assert_eq!(verdict("value != 'closed'", "open"), Some(true));
        assert_eq!(verdict("value != 'closed'", "closed"), Some(false));
        assert_eq!(verdict("value != 'closed'", "unavailable"), None);
        assert_eq!(verdict("value > 3", "Unknown"), None);
        assert_eq!(verdict("battery < 3", "1"), None);
        assert_eq!(verdict("value IN ('open', 'unavailable')", "unavailable"), Some(true));
        assert_eq!(verdict("value IN ('open', 'unavailable')", "unknown"), None);
    }
}
