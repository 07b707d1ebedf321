//! Cuts JSON text into its objects, without parsing them.
//!
//! Only one object is held at a time, and little more than `MAX_OBJECT_BYTES` of it. An object that is
//! broken is yielded like any other, so that the caller can report it with its line.

use std::io::BufRead;

use super::error::ImportError;
use super::text::{TextReader, trim};
use ctxstore_schema::limits::MAX_CONTENT_BYTES;

/// The largest content as base64, and its description.
const MAX_OBJECT_BYTES: usize = MAX_CONTENT_BYTES.div_ceil(3 << 20) as usize * (4 << 20);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Framing {
    /// One object a line. A line that is cut short does not harm the next.
    Lines,
    /// Objects that may span lines, perhaps in arrays.
    Free,
    /// Arrays of objects, in an array.
    Nested,
    /// An array whose rows are arrays of values.
    Tuples,
}

pub(super) struct JsonObject {
    pub line: usize,
    /// Its place in its array, from 1; 0 outside one.
    pub place: usize,
    pub text: Result<String, ImportError>,
}

fn is_comment(line: &str) -> bool {
    ["//", "#", "```"].iter().any(|mark| line.starts_with(mark))
}

impl Framing {
    /// `None` if text that starts so is not JSON.
    pub fn of(start: &str) -> Option<Self> {
        let mut lines =
            start.split(['\n', '\r']).map(trim).filter(|line| !line.is_empty() && !is_comment(line));
        let mut chars = lines.clone().flat_map(str::chars).filter(|c| !c.is_whitespace());
        let opening: String = chars.by_ref().take(2).collect();
        let first = lines.next()?;
        let is_object = |line: &str| line.starts_with("{\"") && !line.starts_with("{\"\"");
        match opening.as_str() {
            "[{" | "[]" => Some(Self::Free),
            "[[" => match chars.find(|c| !"[],".contains(*c)) {
                Some('{') | None => Some(Self::Nested),
                Some(_) => Some(Self::Tuples),
            },
            _ if first.starts_with('{') && first.ends_with(['{', '[']) => Some(Self::Free),
            // A log that was rotated by size begins in the middle of a line.
            _ => (first.starts_with('{') || lines.take(3).any(is_object)).then_some(Self::Lines),
        }
    }

    pub fn objects<'a>(self, reader: TextReader<'a>) -> Box<dyn Iterator<Item = JsonObject> + 'a> {
        if self != Self::Lines {
            let has_tuples = self == Self::Tuples;
            return Box::new(JsonScanner { reader, line: 1, place: None, has_tuples, failed: false });
        }
        Box::new(reader.lines(MAX_OBJECT_BYTES).filter_map(|(line, text)| {
            let text = text.map(|text| trim(&text).trim_end_matches(',').to_owned());
            let is_blank = text.as_ref().is_ok_and(|text| text.is_empty() || is_comment(text));
            (!is_blank).then_some(JsonObject { line, place: 0, text })
        }))
    }
}

struct JsonScanner<'a> {
    reader: TextReader<'a>,
    line: usize,
    /// How many objects the open array has had.
    place: Option<usize>,
    /// Whether an array in the open one is a row.
    has_tuples: bool,
    failed: bool,
}

impl JsonScanner<'_> {
    fn byte(&mut self) -> Result<Option<u8>, ImportError> {
        let byte = self.reader.bytes.fill_buf().inspect_err(|_| self.failed = true)?.first().copied();
        self.reader.bytes.consume(usize::from(byte.is_some()));
        self.line += usize::from(byte == Some(b'\n'));
        Ok(byte)
    }

    /// Moves past what stands between objects, and returns the first byte of the next.
    fn opening(&mut self) -> Result<Option<u8>, ImportError> {
        loop {
            match self.byte()? {
                Some(b'[') if !self.has_tuples || self.place.is_none() => self.place = Some(0),
                Some(b']') => self.place = None,
                Some(b'/' | b'#' | b'`') => while !matches!(self.byte()?, None | Some(b'\n' | b'\r')) {},
                Some(b',' | 0..=b' ') => {}
                None if self.place.take().is_some() => {
                    return Err(ImportError::BadRow("the file ends before its list does".to_owned()));
                }
                other => return Ok(other),
            }
        }
    }

    /// Reads to the end of an object. Anything else ends at a comma or with its line.
    fn rest(&mut self, first: u8) -> Result<String, ImportError> {
        let mut bytes = Vec::new();
        let mut depth = 0usize;
        let mut quoted = false;
        let mut escaped = false;
        let mut next = Some(first);
        while let Some(byte) = next {
            if bytes.len() <= MAX_OBJECT_BYTES {
                bytes.push(byte);
            }
            match byte {
                b'\n' if quoted || depth == 0 => break,
                _ if escaped => escaped = false,
                b'\\' => escaped = quoted,
                b'"' => quoted = !quoted,
                _ if quoted => {}
                b'{' | b'[' => depth += 1,
                b']' if depth == 0 => {
                    self.place = None;
                    break;
                }
                b'}' | b']' if depth <= 1 => break,
                b'}' | b']' => depth -= 1,
                b',' if depth == 0 => break,
                _ => {}
            }
            next = self.byte()?;
        }
        if bytes.len() > MAX_OBJECT_BYTES {
            return Err(ImportError::BadRow(format!("it is longer than {MAX_OBJECT_BYTES} bytes")));
        }
        self.reader.text(bytes)
    }
}

impl Iterator for JsonScanner<'_> {
    type Item = JsonObject;

    fn next(&mut self) -> Option<JsonObject> {
        let first = if self.failed { None } else { self.opening().transpose() }?;
        self.place = self.place.map(|place| place + 1);
        let line = self.line;
        let place = self.place.unwrap_or(0);
        Some(JsonObject { line, place, text: first.and_then(|first| self.rest(first)) })
    }
}
