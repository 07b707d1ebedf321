//! Request bodies, within limits of size and time.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, EXPECT, TRANSFER_ENCODING};
use bytes::Bytes;
use ctxstore_schema::limits::MAX_JSON_BYTES;
use ctxstore_schema::{Invalid, MediaType, content};
use futures::{Stream, StreamExt};
use serde::de::DeserializeOwned;

use super::gzip::Gunzip;
use crate::http::problem::{Code, Problem};

pub(in crate::http) const FORM: &str = "application/x-www-form-urlencoded";
/// How long a client may send nothing in the middle of a body.
const TIMEOUT: Duration = Duration::from_secs(60);

/// How long the rest of a refused body is read and dropped.
const LINGER: Duration = Duration::from_secs(5);

/// A body that is read piece by piece, and unpacked if it is compressed.
pub(in crate::http) struct Incoming {
    pieces: BodyDataStream,
    /// The length of the unpacked body, if the client has announced it.
    pub length: Option<u64>,
    limit: u64,
    received: u64,
    gzip: Option<Box<Gunzip>>,
}

impl Incoming {
    /// Refuses at once a body that is announced to be over the limit.
    pub fn new(headers: &HeaderMap, body: Body, limit: u64) -> Result<Self, Problem> {
        let gzip =
            match headers.get(CONTENT_ENCODING).map(|name| name.as_bytes().to_ascii_lowercase()).as_deref() {
                None | Some(b"identity") => None,
                Some(b"gzip" | b"x-gzip") => Some(Box::default()),
                Some(_) => {
                    return Err(Problem::new(
                        Code::WrongType,
                        "the only Content-Encoding that a body may have is gzip",
                    ));
                }
            };
        let announced = length(headers);
        let length = announced.filter(|_| gzip.is_none());
        let incoming = Self { pieces: body.into_data_stream(), length, limit, received: 0, gzip };
        incoming.within_limit(announced.unwrap_or(0)).map(|()| incoming)
    }

    fn within_limit(&self, bytes: u64) -> Result<(), Problem> {
        if bytes <= self.limit {
            return Ok(());
        }
        Err(Problem::new(
            Code::TooLarge,
            format!("the body is larger than the limit of {} bytes", self.limit),
        ))
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, Problem> {
        let Some(mut gzip) = self.gzip.take() else { return self.next_as_sent().await };
        let piece = loop {
            match gzip.next_piece()? {
                None if !gzip.has_ended() => gzip.feed(self.next_as_sent().await?),
                piece => break piece,
            }
        };
        self.within_limit(gzip.unpacked_bytes)?;
        self.gzip = Some(gzip);
        // Unpacking what has arrived already would never wait.
        tokio::task::consume_budget().await;
        Ok(piece)
    }

    async fn next_as_sent(&mut self) -> Result<Option<Bytes>, Problem> {
        let stalled = |_| Problem::new(Code::RequestTimeout, "the body stopped arriving");
        let piece = tokio::time::timeout(TIMEOUT, self.pieces.next()).await.map_err(stalled)?;
        let piece =
            piece.transpose().map_err(|error| Problem::invalid(format!("the body broke off: {error}")))?;
        self.received += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        self.within_limit(self.received).map(|()| piece)
    }

    pub async fn all(mut self) -> Result<Bytes, Problem> {
        let mut all = Vec::new();
        while let Some(piece) = self.next().await? {
            all.extend_from_slice(&piece);
        }
        Ok(all.into())
    }
}

fn length(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// The body's type and character set. curl labels every body as a form, so that label counts as none.
pub(in crate::http) fn label(headers: &HeaderMap) -> Result<(Option<MediaType>, Option<String>), Problem> {
    let Some(header) = headers.get(CONTENT_TYPE).filter(|header| !header.is_empty()) else {
        return Ok((None, None));
    };
    let (media, charset) = MediaType::with_charset(&String::from_utf8_lossy(header.as_bytes()))?;
    if media.as_str() == "multipart/form-data" {
        return Err(Problem::new(
            Code::WrongType,
            "send the content itself, not a form: curl --data-binary @FILE",
        ));
    }
    Ok(((media.as_str() != FORM).then_some(media), charset))
}

/// A JSON object under any label. An empty body is an empty object.
pub(in crate::http) struct JsonBody<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let (parts, body) = request.into_parts();
        let bytes = Incoming::new(&parts.headers, body, MAX_JSON_BYTES)?.all().await?;
        let text = content::decode(&bytes, None).ok_or_else(|| Problem::invalid("the body is not UTF-8"))?;
        let text = if text.trim().is_empty() { "{}" } else { &text };
        match serde_json::from_str(text) {
            Ok(object @ serde_json::Value::Object(_)) => from_json(object).map(Self),
            Ok(_) => Err(Problem::invalid(format!("the body {} is not a JSON object", Invalid::quote(text)))),
            Err(error) => Err(Problem::invalid(format!("the body is not valid JSON: {error}"))),
        }
    }
}

/// Reads a value, naming the field at fault.
pub(in crate::http) fn from_json<T: DeserializeOwned>(json: serde_json::Value) -> Result<T, Problem> {
    // Through serde, a fault in a filter would lose its position.
    super::filter(json.get("where").and_then(serde_json::Value::as_str))?;
    serde_path_to_error::deserialize(json).map_err(|error| Problem::invalid(error.to_string()))
}

/// Reads on after an early refusal. hyper would close the connection, which the client sees as a reset
/// in place of the refusal, or on its next request.
pub(in crate::http) fn linger(request: Request) -> Request {
    let headers = request.headers();
    if !headers.contains_key(TRANSFER_ENCODING) && length(headers).unwrap_or(0) == 0 {
        return request;
    }
    let sending = !headers.contains_key(EXPECT);
    request.map(|body| Body::from_stream(Lingering { rest: Some(body.into_data_stream()), sending }))
}

struct Lingering {
    rest: Option<BodyDataStream>,
    /// False while the client waits for `100 Continue`, which the first read sends.
    sending: bool,
}

impl Stream for Lingering {
    type Item = Result<Bytes, axum::Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.sending = true;
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let piece = ready!(rest.poll_next_unpin(context));
        if !matches!(piece, Some(Ok(_))) {
            self.rest = None;
        }
        Poll::Ready(piece)
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let Some(mut rest) = self.rest.take().filter(|_| self.sending) {
            tokio::spawn(tokio::time::timeout(LINGER, async move {
                while let Some(Ok(_)) = rest.next().await {}
            }));
        }
    }
}
