//! The values of the settings `keep`, `keep_raw` and `summary_step`.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Invalid, span};

const FOREVER: &str = "forever";

/// How long something is kept. In JSON it is seconds or `"forever"`; a span such as `"30d"` is read too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// For so many seconds.
    Seconds(u64),
    /// Without end, whatever a collection above says.
    Forever,
}

impl Keep {
    /// The seconds, unless it is forever.
    pub fn seconds(self) -> Option<u64> {
        if let Self::Seconds(seconds) = self { Some(seconds) } else { None }
    }
}

impl Serialize for Keep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Seconds(seconds) => serializer.serialize_u64(*seconds),
            Self::Forever => serializer.serialize_str(FOREVER),
        }
    }
}

impl<'de> Deserialize<'de> for Keep {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            word if word == FOREVER => Ok(Self::Forever),
            span => whole_seconds(&span)
                .map(Self::Seconds)
                .map_err(|error| D::Error::custom(format!("{error}, or {FOREVER}"))),
        }
    }
}

pub(crate) fn optional_seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    Option::deserialize(deserializer)?.as_ref().map(whole_seconds).transpose().map_err(D::Error::custom)
}

fn whole_seconds(json: &serde_json::Value) -> Result<u64, Invalid> {
    let text = json.as_str().map_or_else(|| json.to_string(), str::to_owned);
    let seconds = span::parse(&text).ok().map(|span| span.as_secs()).filter(|&seconds| seconds > 0);
    seconds.ok_or_else(|| {
        Invalid::new(format!(
            "{} is not a span of a second or more, such as 3600, 12h, 30d or 2y",
            Invalid::quote(&text)
        ))
    })
}

#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Keep {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        use utoipa::openapi::schema::{ObjectBuilder, SchemaType, Type};
        ObjectBuilder::new()
            .schema_type(SchemaType::from_iter([Type::Integer, Type::String]))
            .description(Some("Seconds, or `forever`. A span such as `30d` is read too."))
            .into()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Keep {}
