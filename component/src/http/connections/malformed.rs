//! Requests that hyper refuses before any handler sees them, with a status and no word of why.

use axum::http::StatusCode;

use crate::http::problem::{MEDIA_TYPE, Problem};

/// For the statuses that no problem's code has.
const TEXT: &str = "text/plain";

/// What people type into a filter, and curl sends as it is, but a URL may not hold.
const UNESCAPED: &[u8] = b"<>\" ";

/// The bytes with those characters escaped in the URL, if they begin with a request line that has any.
pub(super) fn escape_url(bytes: &[u8]) -> Option<Vec<u8>> {
    let start = bytes.iter().take_while(|byte| byte.is_ascii_uppercase()).count() + 1;
    let line = &bytes[..bytes.iter().position(|&byte| byte == b'\r')?];
    let url = line.strip_suffix(b" HTTP/1.1").or_else(|| line.strip_suffix(b" HTTP/1.0"))?.get(start..)?;
    if !url.starts_with(b"/") || !url.iter().any(|byte| UNESCAPED.contains(byte)) {
        return None;
    }
    let mut escaped = bytes[..start].to_vec();
    for &byte in url {
        match UNESCAPED.contains(&byte) {
            true => escaped.extend(format!("%{byte:02X}").bytes()),
            false => escaped.push(byte),
        }
    }
    escaped.extend(&bytes[start + url.len()..]);
    Some(escaped)
}

/// What to send in place of this reply of hyper's own.
pub(super) fn explain(reply: &[u8]) -> Option<Vec<u8>> {
    Some(match reply.strip_prefix(b"HTTP/1.1 ")?.get(..3)? {
        b"400" => refusal(&Problem::invalid(
            "the request is not valid HTTP; percent-encode the URL, as curl -G --data-urlencode does",
        )),
        b"414" => reply_with(414, TEXT, "the URL is longer than the limit of 65534 bytes"),
        b"431" => reply_with(431, TEXT, "the request has too many headers, or they are too long"),
        _ => return None,
    })
}

/// A whole reply with a problem document.
pub(super) fn refusal(problem: &Problem) -> Vec<u8> {
    reply_with(problem.status().as_u16(), MEDIA_TYPE, &serde_json::to_string(problem).unwrap_or_default())
}

fn reply_with(status: u16, media_type: &str, body: &str) -> Vec<u8> {
    let title =
        StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason()).unwrap_or_default();
    let length = body.len();
    format!("HTTP/1.1 {status} {title}\r\nconnection: close\r\ncontent-type: {media_type}\r\ncontent-length: {length}\r\n\r\n{body}").into()
}
