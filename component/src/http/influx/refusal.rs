//! Errors as InfluxDB's clients expect them. The status decides whether a client retries or drops its points.

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::http::problem::Problem;

#[derive(Clone, Copy)]
pub(super) enum Dialect {
    One,
    Two,
}

impl Dialect {
    pub fn refuse(self, problem: Problem) -> Response {
        // Telegraf drops its batch on any 4xx, so whatever may work later must be a 5xx.
        let status = match problem.status() {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_TIMEOUT => StatusCode::SERVICE_UNAVAILABLE,
            status => status,
        };
        let code = match status {
            StatusCode::UNAUTHORIZED => "unauthorized",
            StatusCode::FORBIDDEN => "forbidden",
            StatusCode::PAYLOAD_TOO_LARGE => "request too large",
            StatusCode::UNSUPPORTED_MEDIA_TYPE => "unsupported media type",
            StatusCode::SERVICE_UNAVAILABLE => "unavailable",
            _ if status.is_server_error() => "internal error",
            _ => "invalid",
        };
        let body = match self {
            Self::One => json!({"error": problem.detail}),
            Self::Two => json!({"code": code, "message": problem.detail}),
        };
        let mut response = (status, Json(body)).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (WWW_AUTHENTICATE, "Bearer"),
            StatusCode::SERVICE_UNAVAILABLE => (RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::ErrorKind;

    #[test]
    fn overload_asks_for_a_retry() {
        for kind in [ErrorKind::Busy, ErrorKind::Unavailable] {
            let response = Dialect::One.refuse(kind.because("later").into());
            assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
            assert!(response.headers().contains_key(RETRY_AFTER));
        }
    }
}
