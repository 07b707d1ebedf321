//! Query strings as serde structs. Unlike axum's reader, this one takes lists and refuses bad UTF-8.

use std::borrow::Cow;
use std::collections::BTreeMap;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use ctxstore_schema::Invalid;
use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Error as _, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use crate::http::problem::Problem;

/// The query of a request. `T` should deny unknown fields.
pub(in crate::http) struct Query<T>(pub T);

/// The query of a route that has no parameters.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Nothing {}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Parameters::parse(parts.uri.query())?.read().map(Self)
    }
}

/// Decoded parameters by name, each with all its values.
pub(in crate::http) struct Parameters<'a>(BTreeMap<Cow<'a, str>, Values<'a>>);

impl<'a> Parameters<'a> {
    pub fn parse(query: Option<&'a str>) -> Result<Self, Problem> {
        let mut parameters = BTreeMap::<_, Values>::new();
        for pair in query.unwrap_or_default().split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            parameters.entry(decode_form(name)?).or_default().0.push(decode_form(value)?);
        }
        Ok(Self(parameters))
    }

    /// Removes the parameters whose names start with `prefix`, and gives them without it.
    pub fn take_prefixed(&mut self, prefix: &str) -> Result<Vec<(String, Cow<'a, str>)>, Problem> {
        let taken = self.0.extract_if(.., |name, _| name.starts_with(prefix));
        let single = |(name, values): (Cow<str>, Values<'a>)| match values.single() {
            Ok(value) => Ok((name[prefix.len()..].to_owned(), value)),
            Err(error) => Err(Problem::invalid(format!("parameter {}: {error}", Invalid::quote(&name)))),
        };
        taken.map(single).collect()
    }

    pub fn read<T: DeserializeOwned>(self) -> Result<T, Problem> {
        serde_path_to_error::deserialize(MapDeserializer::new(self.0.into_iter())).map_err(|error| {
            let cause = error.inner().to_string();
            Problem::invalid(match cause.split_once(" field ") {
                Some((fault @ ("unknown" | "missing"), rest)) => {
                    format!(
                        "{fault} parameter {}",
                        rest.replace("there are no fields", "this route has none")
                    )
                }
                _ => format!("parameter {}: {cause}", error.path()),
            })
        })
    }
}

fn decode_form(text: &str) -> Result<Cow<'_, str>, Problem> {
    if text.contains('+') { Ok(decode(&text.replace('+', " "))?.into_owned().into()) } else { decode(text) }
}

/// Undoes percent-encoding.
pub(super) fn decode(text: &str) -> Result<Cow<'_, str>, Problem> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded.map_err(|_| Problem::invalid(format!("{} in the URL is not UTF-8", Invalid::quote(text))))
}

#[derive(Default)]
struct Values<'a>(Vec<Cow<'a, str>>);

impl<'a> Values<'a> {
    fn single(self) -> Result<Cow<'a, str>, Error> {
        let [value] = self.0.try_into().map_err(|_| Error::custom("it is given more than once"))?;
        Ok(value)
    }
}

impl<'de> IntoDeserializer<'de> for Values<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Values<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(&self.single()?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.single()?.to_ascii_lowercase().as_str() {
            "true" | "1" => visitor.visit_bool(true),
            "false" | "0" => visitor.visit_bool(false),
            other => Err(Error::custom(format!("{} is neither true nor false", Invalid::quote(other)))),
        }
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let text = self.single()?;
        let not_a_count =
            |_| Error::custom(format!("{} is not a whole number from 0", Invalid::quote(&text)));
        visitor.visit_u64(text.parse().map_err(not_a_count)?)
    }

    fn deserialize_u32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_u64(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_seq(SeqDeserializer::new(self.0.into_iter().map(|value| Self(vec![value]))))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_enum(self.single()?.into_deserializer())
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct map struct identifier ignored_any
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Default, PartialEq, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Example {
        id: Vec<String>,
        limit: Option<u32>,
        all: bool,
    }

    fn read(query: &str) -> Result<Example, String> {
        Parameters::parse(Some(query)).and_then(Parameters::read).map_err(|problem| problem.detail)
    }

    #[test]
    fn reads_lists_numbers_and_flags() {
        let expected = Example { id: vec!["a b".into(), "+é".into()], limit: Some(3), all: true };
        assert_eq!(read("id=a+b&limit=3&&id=%2B%C3%A9&all=True").unwrap(), expected);
    }

    #[test]
    fn a_fault_names_its_parameter() {
        assert_eq!(read("limit=1&limit=2").unwrap_err(), "parameter limit: it is given more than once");
        assert_eq!(read("limit=-1").unwrap_err(), "parameter limit: \"-1\" is not a whole number from 0");
        assert!(read("limt=1").unwrap_err().starts_with("unknown parameter `limt`, expected one of"));
        assert!(read("id=%FC").unwrap_err().contains("not UTF-8"));
    }
}
