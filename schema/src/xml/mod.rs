//! The XML forms of the data model, and XML handling that is safe on untrusted input.
//!
//! Reading goes through [`minidom::Element`]; writing goes through [`Xml`].

mod derived;
mod entry;
mod form;
mod frames;
mod item_attr;
mod node_form;
pub mod ns;
mod options_form;
mod settings;
mod tree;
mod write;

pub use derived::derived_attributes;
pub use entry::{
    read_bytes, read_entry, read_item, read_new_item, write_base64, write_entry, write_new_item,
};
pub use form::{Form, FormKind, read_flag, write_field, write_form};
pub use frames::{Frame, Framer, MAX_INCOMING_BYTES, Piece};
pub use item_attr::{read_attributes, write_attributes, write_item_attr};
pub use node_form::{read_node_form, unknown_node_field, write_node_form, write_node_form_offering};
pub use options_form::{read_options_form, write_options_form};
pub use tree::{MAX_DEPTH, parse, parse_within};
pub use write::{Tag, Xml};

use std::fmt::Display;
use std::str::FromStr;

use minidom::Element;
use serde::de::DeserializeOwned;

use crate::Invalid;

/// Reads an attribute that may be absent.
pub fn optional<T: FromStr<Err: Display>>(element: &Element, name: &str) -> Result<Option<T>, Invalid> {
    let parsed = element.attr(name).map(str::parse).transpose();
    parsed.map_err(|error| Invalid::new(format!("{name} of <{}>: {error}", element.name())))
}

/// Reads an attribute that must be present.
pub fn required<T: FromStr<Err: Display>>(element: &Element, name: &str) -> Result<T, Invalid> {
    optional(element, name)?
        .ok_or_else(|| Invalid::new(format!("<{}> needs the attribute {name}", element.name())))
}

/// Reads the XEP-0335 `<json>` child of an element. Without one, it reads `{}`.
pub fn read_json<T: DeserializeOwned>(parent: &Element) -> Result<T, Invalid> {
    let text = parent.get_child("json", ns::JSON).map_or_else(|| "{}".to_owned(), Element::text);
    let mut reader = serde_json::Deserializer::from_str(&text);
    let refuse = |error: &dyn Display| {
        let reason: String = error.to_string().chars().take(600).collect();
        Invalid::new(format!("the JSON in <{}>: {reason}", parent.name()))
    };
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| refuse(&error))?;
    reader.end().map(|()| value).map_err(|error| refuse(&error))
}
