//! Reading requests. Every refusal is a [`Problem`].

pub(super) mod body;
mod caller;
mod gzip;
mod query;
mod times;

use std::borrow::Cow;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use ctxstore_schema::{Filter, Invalid, NodeName};

pub(super) use self::body::JsonBody;
pub(super) use self::caller::{
    Caller, SESSION_COOKIE, claim_seat, device_caller, require_own_page, session_cookie,
};
pub(super) use self::query::{Nothing, Parameters, Query};
pub(super) use self::times::{BucketWidth, Moment, Span};
use super::problem::{Code, Problem};
use super::routes::API;
use crate::model::Cursor;

/// The node whose name ends the path, or the root.
pub(super) struct OptionalName(pub Option<NodeName>);

/// The node whose name ends the path.
pub(super) struct Name(pub NodeName);

/// The name of a processor, an entry or a token, which ends the path.
pub(super) struct PathEnd(pub String);

fn end_of_path(parts: &Parts) -> Result<Cow<'_, str>, Problem> {
    let route = parts.uri.path().strip_prefix(API).and_then(|route| route.split_once('/'));
    query::decode(route.map_or("", |(_, end)| end))
}

impl<S: Sync> FromRequestParts<S> for PathEnd {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Ok(Self(end_of_path(parts)?.into_owned()))
    }
}

impl<S: Sync> FromRequestParts<S> for OptionalName {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let name = end_of_path(parts)?;
        Ok(Self((!name.is_empty()).then(|| name.parse()).transpose()?))
    }
}

impl<S: Sync> FromRequestParts<S> for Name {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let OptionalName(name) = OptionalName::from_request_parts(parts, state).await?;
        name.map(Self).ok_or_else(|| Problem::invalid("the path must end in a node's name"))
    }
}

/// Reads a `where`. An empty one, as from a search box, is no filter.
pub(super) fn filter(text: Option<&str>) -> Result<Option<Filter>, Problem> {
    Ok(text.filter(|text| !text.trim().is_empty()).map(str::parse).transpose()?)
}

/// Reads the id of an event.
pub(super) fn cursor(text: &str) -> Result<Cursor, Problem> {
    text.parse().map_err(|error: Invalid| Problem::new(Code::InvalidCursor, error.to_string()))
}
