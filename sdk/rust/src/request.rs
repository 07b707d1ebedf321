//! Decides how often and how long a request is tried, and holds the parts that many requests share.
//!
//! A request whose reply was lost is repeated only if it is safe to make twice. The caller says so by its
//! choice of `get`, `set`, `set_once` or `set_with_retries`.

use std::time::Duration;

use ctxstore_schema::NodeName;
use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::xml::{Tag, Xml, ns};
use minidom::Element;
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};
use tokio_xmpp::parsers::ns::RSM;

use crate::link::{FIRST_PAUSE, LONGEST_PAUSE, Link, Verb};
use crate::{ConnectionState, Error, ErrorKind, Result};

/// How long a last request may take that nobody waits for.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(5);

impl Link {
    /// Asks a question, and returns the payload of the result.
    pub async fn get(&self, request: &Xml) -> Result<Element> {
        let mut iq = self.with_timeout(self.repeat(Verb::Get, request)).await?;
        iq.unshift_child().ok_or_else(|| Error::unreadable("it is empty"))
    }

    /// Makes a change that is safe to make twice.
    pub async fn set(&self, request: &Xml) -> Result<Element> {
        self.with_timeout(self.repeat(Verb::Set, request)).await
    }

    /// Makes a change that must not be made twice.
    pub async fn set_once(&self, request: &Xml) -> Result<Element> {
        self.with_timeout(self.call(Verb::Set, request)).await
    }

    pub async fn repeat(&self, verb: Verb, request: &Xml) -> Result<Element> {
        loop {
            match self.call(verb, request).await {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
    }

    /// Makes a change that is safe to make twice, however long that takes.
    pub async fn set_with_retries(&self, request: &Xml) -> Result<Element> {
        let mut retry = Retry::default();
        loop {
            match self.call(Verb::Set, request).await {
                Err(error) => retry.wait_or_fail(error).await?,
                outcome => return outcome,
            }
        }
    }

    pub async fn with_timeout<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.within(self.settings.timeout, work).await
    }

    pub async fn within<T>(&self, limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
        timeout(limit, work).await.unwrap_or_else(|_| {
            Err(ErrorKind::Interrupted.because(match &*self.states().borrow() {
                ConnectionState::Offline(reason) => format!("no reply came within {limit:?}: {reason}"),
                _ => format!("no reply came within {limit:?}"),
            }))
        })
    }

    /// Tidies up at the store, if that can be done now.
    pub async fn clean_up<T>(&self, work: impl Future<Output = Result<T>>) {
        if *self.states().borrow() == ConnectionState::Online {
            _ = timeout(CLEANUP_TIMEOUT, work).await;
        }
    }

    /// Reads all pages of one of our lists. `attributes` completes the request's start tag.
    pub async fn json_list<T: DeserializeOwned>(
        &self,
        name: &'static str,
        attributes: impl Fn(Tag<'_>) -> Tag<'_>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        let mut cursor = None;
        loop {
            let request =
                Xml::build(|xml| drop(attributes(xml.tag_in(name, ns::CTXSTORE)).optional("cursor", cursor)));
            let result = self.get(&request).await?;
            all.extend(json_children(&result)?);
            cursor = next_cursor(&result);
            if cursor.is_none() {
                return Ok(all);
            }
        }
    }

    /// Reads a list that is paged with XEP-0059. `request` gets the `<set>` to include, and `read` a result.
    pub async fn list<T>(
        &self,
        request: impl Fn(&Xml) -> Xml,
        read: impl Fn(&Element) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        let mut after = Xml::new();
        loop {
            let result = self.get(&request(&after)).await?;
            all.extend(read(&result)?);
            let paging = |name| Some(result.get_child("set", RSM)?.get_child(name, RSM)?.text());
            let is_whole =
                paging("count").and_then(|n| n.parse().ok()).is_some_and(|n: usize| all.len() >= n);
            let Some(last) = paging("last").filter(|_| !is_whole) else { return Ok(all) };
            after = Xml::build(|xml| xml.tag_in("set", RSM).children(|xml| xml.tag("after").text(last)));
        }
    }
}

/// Waits between the attempts at one request, twice as long each time.
pub(crate) struct Retry(Backoff);

impl Default for Retry {
    fn default() -> Self {
        Self(Backoff::new(FIRST_PAUSE, LONGEST_PAUSE))
    }
}

impl Retry {
    /// Returns when it is time to try again, or with the error if that would not help.
    pub async fn wait_or_fail(&mut self, error: Error) -> Result<()> {
        if !error.is_retryable() {
            return Err(error);
        }
        if error.kind() == ErrorKind::Unavailable {
            tracing::warn!("trying again: {error}");
            sleep(self.0.next_pause()).await;
        }
        Ok(())
    }
}

pub(crate) fn pubsub(children: impl FnOnce(&mut Xml)) -> Xml {
    Xml::build(|xml| xml.tag_in("pubsub", ns::PUBSUB).children(children))
}

pub(crate) fn pubsub_owner(children: impl FnOnce(&mut Xml)) -> Xml {
    Xml::build(|xml| xml.tag_in("pubsub", ns::PUBSUB_OWNER).children(children))
}

/// One of our queries, on a node or on everything.
pub(crate) fn query(name: &'static str, node: Option<&NodeName>, json: &impl serde::Serialize) -> Xml {
    Xml::build(|xml| xml.tag_in(name, ns::CTXSTORE).optional("node", node).children(|xml| xml.json(json)))
}

pub(crate) fn optional_node(name: Option<&str>) -> Result<Option<NodeName>> {
    Ok(name.map(str::parse).transpose()?)
}

/// The values in the XEP-0335 children of a result.
pub(crate) fn json_children<T: DeserializeOwned>(result: &Element) -> Result<Vec<T>> {
    let children = result.children().filter(|child| child.is("json", ns::JSON));
    children.map(|json| serde_json::from_str(&json.text()).map_err(Error::unreadable)).collect()
}

pub(crate) fn json_child<T: DeserializeOwned>(result: &Element) -> Result<T> {
    json_children(result)?.pop().ok_or_else(|| Error::unreadable("it holds no JSON"))
}

/// The JSON in the payload of a result stanza.
pub(crate) fn json_result<T: DeserializeOwned>(iq: &Element) -> Result<T> {
    json_child(iq.children().next().unwrap_or(iq))
}

pub(crate) fn next_cursor(result: &Element) -> Option<String> {
    result.attr("next").map(str::to_owned)
}

/// A required attribute of a result.
pub(crate) fn attribute<T: std::str::FromStr<Err: std::fmt::Display>>(
    element: &Element,
    name: &str,
) -> Result<T> {
    ctxstore_schema::xml::required(element, name).map_err(Error::unreadable)
}
