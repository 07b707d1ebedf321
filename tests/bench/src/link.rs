//! One non-blocking connection, and the search for patterns in what it receives.
//!
//! Each match is counted exactly once, however the reads cut the bytes.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use memchr::memmem::{self, Finder};
use mio::net::TcpStream;

use crate::plan::Peer;

/// How long a peer may stay silent while it owes an answer.
pub const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Link {
    pub socket: TcpStream,
    pub unsent: Vec<u8>,
    /// When each unanswered request was sent.
    pub waiting: VecDeque<u64>,
    /// The end of the last read, in which a pattern may have begun.
    carried: Vec<u8>,
}

/// Reads until `expected` has come, and returns all that was read.
pub fn read_until(socket: &mut impl Read, expected: &str) -> Result<String> {
    let mut received = Vec::new();
    let mut buffer = [0; 4096];
    while memmem::find(&received, expected.as_bytes()).is_none() {
        let length = socket.read(&mut buffer).unwrap_or(0);
        ensure!(length > 0, "expected {expected:?}, and got only {:?}", String::from_utf8_lossy(&received));
        received.extend_from_slice(&buffer[..length]);
    }
    Ok(String::from_utf8_lossy(&received).into_owned())
}

impl Link {
    pub fn open(peer: &Peer, failure: &str) -> Result<Self> {
        let mut socket = std::net::TcpStream::connect(&peer.address).context("cannot connect")?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        for (text, expected) in &peer.greeting {
            socket.write_all(text.as_bytes())?;
            let answer = read_until(&mut socket, expected)?;
            ensure!(!answer.contains(failure), "{text} was refused: {answer}");
        }
        socket.set_nonblocking(true)?;
        let socket = TcpStream::from_std(socket);
        Ok(Self { socket, unsent: Vec::new(), waiting: VecDeque::new(), carried: Vec::new() })
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> Result<()> {
        while !self.unsent.is_empty() {
            match self.socket.write(&self.unsent) {
                Ok(length) => drop(self.unsent.drain(..length)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error).context("cannot send"),
            }
        }
        Ok(())
    }

    /// Reads what has come, and calls `found` with the stamp (or 0) of each whole match.
    pub fn receive(
        &mut self,
        buffer: &mut [u8],
        pattern: &Pattern,
        mut found: impl FnMut(u64),
    ) -> Result<()> {
        loop {
            let kept = self.carried.len();
            buffer[..kept].copy_from_slice(&self.carried);
            let end = match self.socket.read(&mut buffer[kept..]) {
                Ok(0) => bail!("the peer hung up after {:?}", String::from_utf8_lossy(&self.carried)),
                Ok(length) => kept + length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error).context("cannot receive"),
            };
            let rest = pattern.scan(&buffer[..end], &mut found)?;
            self.carried.clear();
            self.carried.extend_from_slice(rest);
            // A short read has emptied the socket, and more data will raise a new event.
            if end < buffer.len() {
                return Ok(());
            }
        }
    }
}

pub struct Pattern<'a> {
    wanted: Finder<'a>,
    failure: Finder<'a>,
    stamped: bool,
}

impl<'a> Pattern<'a> {
    pub fn new(wanted: &'a str, failure: &'a str, stamped: bool) -> Self {
        Self { wanted: Finder::new(wanted), failure: Finder::new(failure), stamped }
    }

    /// Returns the bytes that must be looked at again with the next ones.
    fn scan<'b>(&self, data: &'b [u8], found: &mut impl FnMut(u64)) -> Result<&'b [u8]> {
        if let Some(at) = self.failure.find(data) {
            bail!("a request failed: {}", String::from_utf8_lossy(&data[at..data.len().min(at + 600)]));
        }
        let mut done = 0;
        for start in self.wanted.find_iter(data) {
            done = start + self.wanted.needle().len();
            if !self.stamped {
                found(0);
                continue;
            }
            let Some(digits) = data[done..].iter().position(|byte| !byte.is_ascii_digit()) else {
                return Ok(&data[start..]);
            };
            found(std::str::from_utf8(&data[done..done + digits])?.parse()?);
        }
        let longest = self.wanted.needle().len().max(self.failure.needle().len());
        Ok(&data[done.max(data.len().saturating_sub(longest))..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_match_is_found_once_however_the_bytes_are_cut() {
        let stream = b"xx at=12, at=345,at=6; a";
        for (stamped, expected) in [(true, [12, 345, 6]), (false, [0; 3])] {
            for size in 1..stream.len() {
                let pattern = Pattern::new("at=", "<error", stamped);
                let mut carried = Vec::new();
                let mut found = Vec::new();
                for piece in stream.chunks(size) {
                    carried.extend_from_slice(piece);
                    carried = pattern.scan(&carried, &mut |stamp| found.push(stamp)).unwrap().to_vec();
                }
                assert_eq!(found, expected, "in pieces of {size}");
            }
        }
        assert!(Pattern::new("at=", "<error", false).scan(b"at=<error/>", &mut drop).is_err());
    }
}
