//! One language for search, subscriptions and processors, spelled like SQL's `WHERE`.
//!
//! ```
//! use ctxstore_schema::{Attributes, Filter};
//!
//! let filter: Filter = "room = '101' AND temp > 20".parse()?;
//! let attributes = Attributes::from([("room".into(), 101.into()), ("temp".into(), 21.5.into())]);
//! assert!(filter.matches_attributes(&attributes));
//! # Ok::<(), ctxstore_schema::filter::SyntaxError>(())
//! ```

mod coerce;
#[doc(hidden)]
pub mod columns;
mod error;
mod evaluate;
mod functions;
#[doc(hidden)]
pub mod index;
mod like;
mod parser;
mod region;
#[cfg(test)]
mod tests;
mod tokens;
mod tree;
mod verdict;
mod wkt;
mod words;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub use error::SyntaxError;
use evaluate::Subject;
pub use region::Region;
use tree::Expr;
#[doc(hidden)]
pub use verdict::is_no_reading;

use crate::invalid::string_form;
use crate::{Attributes, Item, Value};

/// The longest filter or expression, in bytes.
pub const MAX_FILTER_BYTES: usize = 16 * 1024;
/// How deep parentheses, calls, `NOT` and signs may nest.
pub const MAX_FILTER_DEPTH: usize = 32;

struct Parsed {
    source: String,
    tree: Expr,
}

macro_rules! parsed_text {
    ($(#[$doc:meta])* $type:ident, $parse:path) => {
        $(#[$doc])*
        #[derive(Clone)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String))]
        pub struct $type(Arc<Parsed>);

        impl $type {
            /// The text it was read from.
            pub fn as_str(&self) -> &str {
                &self.0.source
            }
        }

        impl FromStr for $type {
            type Err = SyntaxError;

            fn from_str(source: &str) -> Result<Self, SyntaxError> {
                Ok(Self(Arc::new(Parsed { tree: $parse(source)?, source: source.to_owned() })))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($type)).field(&self.as_str()).finish()
            }
        }

        impl PartialEq for $type {
            fn eq(&self, other: &Self) -> bool {
                self.as_str() == other.as_str()
            }
        }

        impl Eq for $type {}

        string_form!($type);
    };
}

parsed_text!(
    /// A condition on items, spelled like SQL's `WHERE`: `room = 'DC3552' AND temp > 20`.
    Filter,
    parser::filter
);
parsed_text!(
    /// A value computed from an item, such as `round(temp * 9 / 5 + 32, 1)`.
    Expression,
    parser::expression
);

impl Filter {
    /// Whether the condition is true of the item. As in SQL, an unknown answer is no match.
    pub fn matches(&self, item: &Item) -> bool {
        Subject::Item(item).truth(&self.0.tree) == Some(true)
    }

    /// Whether the condition is true of bare attributes, such as a node's.
    ///
    /// Every name means an attribute here, and `lat` and `lon` give the position.
    pub fn matches_attributes(&self, attributes: &Attributes) -> bool {
        Subject::Attributes(attributes).truth(&self.0.tree) == Some(true)
    }

    /// The circles and polygons that the filter names, in the order written.
    pub fn regions(&self) -> Vec<Region> {
        let mut regions = Vec::new();
        self.0.tree.visit(&mut |expr| {
            if let Expr::Inside(named) = expr {
                regions.extend_from_slice(named);
            }
        });
        regions
    }
}

impl Expression {
    /// The value for this item; `None` is SQL's `NULL`.
    pub fn evaluate(&self, item: &Item) -> Option<Value> {
        Subject::Item(item).value(&self.0.tree).map(std::borrow::Cow::into_owned)
    }
}
