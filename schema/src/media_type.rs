//! MIME types. A [`MediaType`] is always in lower case and has no parameters, so equal types compare equal.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::Invalid;
use crate::invalid::string_form;

/// A MIME type in lower case and without parameters, such as `image/jpeg`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String, example = "image/jpeg"))]
pub struct MediaType(Arc<str>);

impl MediaType {
    /// `text/plain`.
    pub fn text() -> Self {
        Self::known("text/plain")
    }

    /// `application/json`.
    pub fn json() -> Self {
        Self::known("application/json")
    }

    /// `application/xml`.
    pub fn xml() -> Self {
        Self::known("application/xml")
    }

    pub(crate) fn known(name: &'static str) -> Self {
        Self(name.into())
    }

    /// Reads a `Content-Type` value into the type and its `charset`, if it names one other than UTF-8.
    pub fn with_charset(header: &str) -> Result<(Self, Option<String>), Invalid> {
        let charset = header
            .split(';')
            .skip(1)
            .filter_map(|parameter| parameter.split_once('='))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
            .map(|(_, value)| value.trim().trim_matches('"').to_ascii_lowercase())
            .filter(|value| is_token(value) && !matches!(value.as_str(), "utf-8" | "utf8" | "us-ascii"));
        Ok((header.parse()?, charset))
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this is `application/json` or a `+json` type.
    pub fn is_json(&self) -> bool {
        self.0.ends_with("/json") || self.0.ends_with("+json")
    }

    /// Whether this is `application/xml`, `text/xml` or a `+xml` type.
    pub fn is_xml(&self) -> bool {
        self.0.ends_with("/xml") || self.0.ends_with("+xml")
    }

    /// Whether content of this type is text: `text/*`, JSON or XML.
    pub fn is_textual(&self) -> bool {
        self.0.starts_with("text/") || self.is_json() || self.is_xml()
    }

    /// Whether the type fits a pattern: `image/jpeg`, `image/*` or `*/*`, in any letter case.
    pub fn matches(&self, pattern: &str) -> bool {
        let pattern = pattern.split(';').next().unwrap_or_default().trim();
        match pattern.strip_suffix("/*") {
            Some("*") => true,
            Some(family) => self.0.split('/').next().is_some_and(|own| own.eq_ignore_ascii_case(family)),
            None => self.0.eq_ignore_ascii_case(pattern),
        }
    }
}

/// A restricted name of RFC 6838.
fn is_token(text: &str) -> bool {
    text.len() <= 127
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$&-^_.+".contains(&b))
}

impl FromStr for MediaType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let essence = text.split(';').next().unwrap_or_default().trim();
        match essence.split_once('/') {
            Some((family, subtype)) if is_token(family) && is_token(subtype) => {
                let is_lower_case = !essence.bytes().any(|byte| byte.is_ascii_uppercase());
                Ok(Self(if is_lower_case { essence.into() } else { essence.to_ascii_lowercase().into() }))
            }
            _ => Err(Invalid::new(format!(
                "{} is not a MIME type such as image/jpeg, of at most 127 bytes a part",
                Invalid::quote(text)
            ))),
        }
    }
}

impl fmt::Display for MediaType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

string_form!(MediaType, |media, serializer| serializer.serialize_str(&media.0));

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_parameters_make_no_difference() {
        assert_eq!("Text/Plain; charset=UTF-8".parse::<MediaType>().unwrap(), MediaType::text());
        assert_eq!(MediaType::with_charset("text/plain; Charset=\"Latin1\"").unwrap().1.unwrap(), "latin1");
        assert!(MediaType::text().matches("TEXT/*") && !MediaType::text().matches("image/*"));
    }

    #[test]
    fn patterns_and_fragments_are_no_types() {
        for bad in ["", "text", "text/", "*/*", "image/*", "a/b/c", "a b/c", "text/plain\r\nx: y"] {
            assert!(bad.parse::<MediaType>().is_err(), "{bad:?}");
        }
    }
}
