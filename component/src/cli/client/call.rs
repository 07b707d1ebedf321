//! A request to the API, without its body.

use std::fmt::Display;

use ctxstore_schema::NodeName;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::Method;

/// `/` is encoded too, so that no proxy merges slashes or resolves dots in a name.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Clone)]
pub(in crate::cli) struct ApiCall {
    pub(super) method: Method,
    path: String,
    query: Vec<(String, String)>,
    pub(super) content_type: Option<String>,
}

impl ApiCall {
    fn new(method: Method, route: &str) -> Self {
        Self { method, path: format!("/api/v1/{route}"), query: Vec::new(), content_type: None }
    }

    pub fn get(route: &str) -> Self {
        Self::new(Method::GET, route)
    }

    pub fn post(route: &str) -> Self {
        Self::new(Method::POST, route)
    }

    pub fn put(route: &str) -> Self {
        Self::new(Method::PUT, route)
    }

    pub fn patch(route: &str) -> Self {
        Self::new(Method::PATCH, route)
    }

    pub fn delete(route: &str) -> Self {
        Self::new(Method::DELETE, route)
    }

    /// Ends the path with a name. `None` is the root.
    pub fn of(mut self, node: Option<&NodeName>) -> Self {
        if let Some(node) = node {
            self.path.push('/');
            self.path.extend(utf8_percent_encode(node.as_str(), RESERVED));
        }
        self
    }

    pub fn with(mut self, key: &str, value: impl Display) -> Self {
        self.query.push((key.to_owned(), value.to_string()));
        self
    }

    /// Adds the parameter once for each value: for an `Option`, once or not at all.
    pub fn with_some(self, key: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        values.into_iter().fold(self, |call, value| call.with(key, value))
    }

    pub fn with_flag(self, key: &str, set: bool) -> Self {
        self.with_some(key, set.then_some(true))
    }

    pub fn with_content_type(self, content_type: Option<impl Display>) -> Self {
        Self { content_type: content_type.map(|label| label.to_string()), ..self }
    }

    pub(super) fn parameter(&self, key: &str) -> Option<&str> {
        self.query.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    pub(super) fn url(&self, base: &str) -> String {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.query).finish();
        format!("{base}{}{}{query}", self.path, if query.is_empty() { "" } else { "?" })
    }
}
