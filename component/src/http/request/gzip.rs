//! Unpacks a body in small pieces, so that its limit is met long before a small body can fill the memory.

use std::io::Write;

use bytes::{Buf, Bytes};
use flate2::write::MultiGzDecoder;

use crate::http::problem::{Code, Problem};

/// gzip packs about a thousand bytes into one at the most.
const PACKED_BYTES_AT_ONCE: usize = 1024;

pub(super) struct Gunzip {
    decoder: MultiGzDecoder<Vec<u8>>,
    packed: Bytes,
    has_begun: bool,
    has_ended: bool,
    pub unpacked_bytes: u64,
}

impl Default for Gunzip {
    fn default() -> Self {
        let decoder = MultiGzDecoder::new(Vec::new());
        Self { decoder, packed: Bytes::new(), has_begun: false, has_ended: false, unpacked_bytes: 0 }
    }
}

impl Gunzip {
    /// Gives it the next piece of the body, or `None` for its end.
    pub fn feed(&mut self, piece: Option<Bytes>) {
        self.has_ended = piece.is_none();
        self.packed = piece.unwrap_or_default();
        self.has_begun |= !self.packed.is_empty();
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// `None` once all that it was fed is used up.
    pub fn next_piece(&mut self) -> Result<Option<Bytes>, Problem> {
        while !self.packed.is_empty() && self.decoder.get_ref().is_empty() {
            let length = self.packed.len().min(PACKED_BYTES_AT_ONCE);
            self.decoder.write_all(&self.packed[..length]).map_err(damaged)?;
            self.packed.advance(length);
        }
        if self.has_ended && std::mem::take(&mut self.has_begun) {
            self.decoder.try_finish().map_err(damaged)?;
        }
        let piece = std::mem::take(self.decoder.get_mut());
        self.unpacked_bytes += piece.len() as u64;
        Ok((!piece.is_empty()).then(|| piece.into()))
    }
}

fn damaged(error: std::io::Error) -> Problem {
    Problem::new(
        Code::WrongType,
        format!("the body has the Content-Encoding gzip, but cannot be unpacked: {error}"),
    )
}
