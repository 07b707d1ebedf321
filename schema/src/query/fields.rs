use serde::{Deserialize, Serialize};

use crate::{Time, Value};

/// Asks which attributes the items of a leaf or a subtree have.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FieldsQuery {
    /// Only items observed at or after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// Only items observed before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Time>,
}

/// The attributes that items have.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Fields {
    /// In the order in which the content has them.
    pub fields: Vec<Field>,
    /// Whether there are more than were listed.
    pub truncated: bool,
}

/// What is known of one attribute.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Field {
    /// Its name.
    pub name: String,
    /// The types that it had, the most frequent first.
    pub types: Vec<FieldType>,
    /// How many items had it.
    pub count: u64,
    /// Its least number; null if it had none.
    pub min: Option<f64>,
    /// Its greatest number; null if it had none.
    pub max: Option<f64>,
    /// The time of the newest item that had it.
    pub last_seen: Time,
    /// Its value there.
    pub last: Option<Value>,
}

/// The type of an attribute's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FieldType {
    /// A number.
    Number,
    /// True or false.
    Boolean,
    /// Text.
    Text,
    /// An instant.
    Time,
}

impl From<&Value> for FieldType {
    fn from(value: &Value) -> Self {
        match value {
            Value::Number(_) => Self::Number,
            Value::Bool(_) => Self::Boolean,
            Value::Text(_) => Self::Text,
            Value::Time(_) => Self::Time,
        }
    }
}
