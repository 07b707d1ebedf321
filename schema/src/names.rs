//! The names of nodes and the ids of items. Both are checked when they are parsed.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::invalid::string_form;
use crate::{Invalid, Time};

/// The longest node name or item id, in bytes of UTF-8.
pub const MAX_NAME_BYTES: usize = 1023;

fn is_forbidden(c: char) -> bool {
    c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')
}

fn check(what: &str, text: &str) -> Result<(), Invalid> {
    if text.is_empty() {
        return Err(Invalid::new(format!("{what} cannot be empty")));
    }
    if text.len() > MAX_NAME_BYTES {
        return Err(Invalid::new(format!("{what} has {} bytes; the limit is {MAX_NAME_BYTES}", text.len())));
    }
    match text.chars().find(|&c| is_forbidden(c)) {
        Some(c) => Err(Invalid::new(format!("{what} cannot hold the control character U+{:04X}", c as u32))),
        None => Ok(()),
    }
}

macro_rules! name {
    ($(#[$doc:meta])* $type:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String))]
        pub struct $type(Arc<str>);

        impl $type {
            /// The text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $type {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                check($what, text).map(|()| Self(text.into()))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl Borrow<str> for $type {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        string_form!($type, |name, serializer| serializer.serialize_str(&name.0));
    };
}

name!(
    /// The name of a node: 1 to 1,023 bytes without control characters. `/` is the customary separator.
    NodeName,
    "a node name"
);
name!(
    /// The id of an item, unique in its node: 1 to 1,023 bytes without control characters.
    ItemId,
    "an item id"
);

impl NodeName {
    pub(crate) fn known(name: &'static str) -> Self {
        Self(name.into())
    }

    /// Any text as one level of a name. Percent signs escape a `/`, what a name cannot hold, and an ending that
    /// would make it another node's `-attr` or `-cont` name.
    pub fn escape_part(text: &str) -> Cow<'_, str> {
        let needs_escape = |c: char| c == '/' || is_forbidden(c);
        let (base, facet) = Facet::split(text).unwrap_or((text, Facet::Whole));
        if facet == Facet::Whole && !text.contains(needs_escape) {
            return text.into();
        }
        let mut escaped = String::new();
        for c in base.chars() {
            match needs_escape(c) {
                true => escaped.extend(c.to_string().bytes().map(|byte| format!("%{byte:02X}"))),
                false => escaped.push(c),
            }
        }
        (escaped + &facet.suffix().replace('-', "%2D")).into()
    }

    /// The `/`-prefixes of the name, shortest first: `a` and `a/b` for `a/b/c`.
    pub fn prefixes(&self) -> impl DoubleEndedIterator<Item = NodeName> + '_ {
        self.0
            .match_indices('/')
            .map(|(at, _)| &self.0[..at])
            .filter(|prefix| !prefix.is_empty() && !prefix.ends_with('/'))
            .map(|prefix| Self(prefix.into()))
    }
}

impl From<Time> for ItemId {
    fn from(time: Time) -> Self {
        time.with_text(|text| Self(text.into()))
    }
}

/// Which of its three XMPP names a typed node is called by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Facet {
    /// `N`: attributes and content together.
    #[default]
    Whole,
    /// `N-attr`: attributes and location.
    Attributes,
    /// `N-cont`: content.
    Content,
}

impl Facet {
    /// What the facet adds to the node's name.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Whole => "",
            Self::Attributes => "-attr",
            Self::Content => "-cont",
        }
    }

    /// Splits `N-attr` or `N-cont` into `N` and the facet.
    pub fn split(name: &str) -> Option<(&str, Facet)> {
        [Self::Attributes, Self::Content]
            .into_iter()
            .find_map(|facet| Some((name.strip_suffix(facet.suffix())?, facet)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_skip_empty_segments() {
        let prefixes = |name: &str| -> Vec<String> {
            name.parse::<NodeName>().unwrap().prefixes().map(|p| p.to_string()).collect()
        };
        assert_eq!(prefixes("a/b/c"), ["a", "a/b"]);
        assert_eq!(prefixes("/a//b"), ["/a"]);
        assert!(prefixes("a").is_empty());
    }

    #[test]
    fn names_that_xml_or_postgres_cannot_hold_are_refused() {
        for bad in ["", "a\0", "a\nb", "\u{ffff}", &"x".repeat(MAX_NAME_BYTES + 1)] {
            assert!(bad.parse::<NodeName>().is_err(), "{bad:?}");
        }
        assert!("é".repeat(511).parse::<ItemId>().is_ok());
    }
}
