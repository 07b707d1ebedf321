//! Tells when hyper is between two requests and has sent everything.
//!
//! hyper offers no way to ask, so this watches its timer and its socket. That rests on two of its habits: it resets
//! its timer when it begins to wait for further headers, and it flushes only once its buffer is empty. The tests in
//! `tests.rs` fail if either changes.

use std::io::{IoSlice, Result};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hyper::rt::{Sleep, Timer};
use hyper_util::rt::TokioTimer;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::stream::Stream;
use super::{HEADER_LIMIT, malformed};

#[derive(Clone, Default)]
pub(super) struct IdleTracker(Arc<Mutex<Activity>>);

#[derive(Default)]
struct Activity {
    awaits_request_since: Option<Instant>,
    has_unsent: bool,
    /// Whether a handler has a request. Until one has, all that is read is a request's head.
    is_handling: bool,
}

impl IdleTracker {
    /// When it began, if there is one.
    pub fn since(&self) -> Option<Instant> {
        let activity = self.0.lock();
        activity.awaits_request_since.filter(|_| !activity.has_unsent)
    }

    /// Call when a request begins.
    pub fn end(&self) {
        let mut activity = self.0.lock();
        activity.awaits_request_since = None;
        activity.is_handling = true;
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
        let mut activity = self.0.lock();
        activity.is_handling = false;
        let now = *activity.awaits_request_since.insert(Instant::now());
        TokioTimer::new().reset(sleep, now + HEADER_LIMIT);
    }
}

pub(super) struct Socket<'a> {
    /// Read before the stream.
    pub unread: Bytes,
    pub stream: &'a mut Stream,
    pub idle: &'a IdleTracker,
}

impl AsyncRead for Socket<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        to: &mut ReadBuf<'_>,
    ) -> Poll<Result<()>> {
        let start = to.filled().len();
        if self.unread.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(context, to))?;
            let is_head = !self.idle.0.lock().is_handling;
            let Some(escaped) = is_head.then(|| malformed::escape_url(&to.filled()[start..])).flatten()
            else {
                return Poll::Ready(Ok(()));
            };
            to.set_filled(start);
            self.unread = escaped.into();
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
        let mut activity = self.idle.0.lock();
        let is_hypers_own = !activity.is_handling && !activity.has_unsent;
        activity.has_unsent = true;
        drop(activity);
        if let [reply] = parts
            && is_hypers_own
            && let Some(explained) = malformed::explain(reply)
        {
            // The connection ends after it, and so short a reply fits an idle socket whole.
            return Pin::new(&mut self.stream).poll_write(context, &explained).map_ok(|_| reply.len());
        }

        Pin::new(&mut self.stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper flushes only once its buffer is empty.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.idle.0.lock().has_unsent = false;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
