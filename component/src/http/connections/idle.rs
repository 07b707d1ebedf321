//! Tells when hyper is between two requests and has sent everything.
//!
//! hyper offers no way to ask, so this watches its timer and its socket. That rests on two of its habits: it resets
//! its timer when it begins to wait for further headers, and it flushes only once its buffer is empty. The tests in
//! `tests.rs` fail if either changes.

use std::io::{IoSlice, Result};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hyper::rt::{Sleep, Timer};
use hyper_util::rt::TokioTimer;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::HEADER_LIMIT;

#[derive(Clone, Default)]
pub(super) struct IdleTracker(Arc<Mutex<Activity>>);

#[derive(Default)]
struct Activity {
    awaits_request_since: Option<Instant>,
    has_unsent: bool,
}

impl IdleTracker {
    /// When it began, if there is one.
    pub fn since(&self) -> Option<Instant> {
        let activity = self.0.lock();
        activity.awaits_request_since.filter(|_| !activity.has_unsent)
    }

    /// Call when a request begins.
    pub fn end(&self) {
        self.0.lock().awaits_request_since = None;
    }
}

impl Timer for IdleTracker {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn Sleep>> {
        TokioTimer::new().sleep(duration)
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn Sleep>> {
        TokioTimer::new().sleep_until(deadline)
    }

    /// hyper calls this as it begins to wait for the headers of a further request.
    fn reset(&self, sleep: &mut Pin<Box<dyn Sleep>>, _: Instant) {
        let now = *self.0.lock().awaits_request_since.insert(Instant::now());
        TokioTimer::new().reset(sleep, now + HEADER_LIMIT);
    }
}

pub(super) struct Socket<'a> {
    /// Read before the stream.
    pub unread: Bytes,
    pub stream: &'a mut TcpStream,
    pub idle: &'a IdleTracker,
}

impl AsyncRead for Socket<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        to: &mut ReadBuf<'_>,
    ) -> Poll<Result<()>> {
        if self.unread.is_empty() {
            return Pin::new(&mut self.stream).poll_read(context, to);
        }
        let length = self.unread.len().min(to.remaining());
        to.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket<'_> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<Result<usize>> {
        self.idle.0.lock().has_unsent = true;
        Pin::new(&mut self.stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper flushes only once its buffer is empty.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
        self.idle.0.lock().has_unsent = false;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
