/// A value that breaks the data model. The message names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

impl Invalid {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    /// Quotes user input for a message: shortened, and with control characters escaped.
    pub fn quote(input: &str) -> String {
        const SHOWN: usize = 80;
        let head: String = input.chars().take(SHOWN).collect();
        if head.len() < input.len() { format!("{head:?}...") } else { format!("{head:?}") }
    }
}

/// Parses a string without copying it first.
pub(crate) struct Parsing<T>(pub std::marker::PhantomData<T>);

impl<T: std::str::FromStr<Err: std::fmt::Display>> serde::de::Visitor<'_> for Parsing<T> {
    type Value = T;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }
}

/// Gives a type with `FromStr` and `Display` its JSON form as a string.
macro_rules! string_form {
    ($type:ty) => {
        $crate::invalid::string_form!($type, |value, serializer| serializer.collect_str(value));
    };
    // For a type that has its text at hand, which is quicker than formatting it.
    ($type:ty, |$value:ident, $serializer:ident| $serialize:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, $serializer: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                $serialize
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str($crate::invalid::Parsing(std::marker::PhantomData))
            }
        }
    };
}
pub(crate) use string_form;
