//! Turns bytes into numbered lines, in any character set and with any line end.
//!
//! The file's length and character set are fixed when it is opened, so every pass reads the same text. A
//! line that is too long or cannot be decoded is a bad row, and the lines after it are still read.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use ctxstore_schema::Invalid;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::ImportError;

const START_BYTES: u64 = 64 * 1024;
const ARCHIVE_SIGNATURES: [(&[u8], &str); 2] = [
    (b"\xd0\xcf\x11\xe0", "an old or an encrypted Excel workbook; save it as xlsx or CSV"),
    (b"\x1f\x8b", "compressed; unpack it: zcat FILE | ctxstore import - NODE"),
];

/// The input. It is read several times from its start.
pub(crate) trait ReadSeek: Read + Seek {}
impl<T: Read + Seek> ReadSeek for T {}

/// A line's number, from 1, and its text.
pub(crate) type NumberedLine = (usize, Result<String, ImportError>);

pub(super) struct TextFile<'a> {
    source: Box<dyn ReadSeek + 'a>,
    /// A logger may be adding to the file; every pass reads the same part.
    length: u64,
    encoding: &'static Encoding,
}

impl<'a> TextFile<'a> {
    pub fn open(
        mut source: Box<dyn ReadSeek + 'a>,
        given: Option<&'static Encoding>,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let mut text = Self { length: source.seek(SeekFrom::End(0))?, source, encoding: UTF_8 };
        let mut start = Vec::new();
        text.bytes()?.take(512).read_to_end(&mut start)?;
        if let Some((_, what)) = ARCHIVE_SIGNATURES.iter().find(|(mark, _)| start.starts_with(mark)) {
            return Err(ImportError::Fatal(format!("the file is {what}")));
        }
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        text.encoding = match marked.or(given).or_else(|| unmarked_utf16(&start)) {
            Some(encoding) => encoding,
            None => eight_bit_encoding(BufReader::new(text.bytes()?), notes)?,
        };
        Ok(text)
    }

    fn bytes(&mut self) -> io::Result<impl Read + '_> {
        self.source.rewind()?;
        Ok((&mut *self.source).take(self.length))
    }

    /// The text as UTF-8, from its start.
    pub fn reader(&mut self) -> io::Result<TextReader<'_>> {
        let converted = Some(self.encoding).filter(|&encoding| encoding != UTF_8);
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.encoding(converted).utf8_passthru(true).strip_bom(true);
        let bytes: Box<dyn Read> = Box::new(builder.build(self.bytes()?));
        Ok(TextReader { bytes: BufReader::with_capacity(64 * 1024, bytes), converted })
    }

    pub fn start(&mut self) -> io::Result<String> {
        let mut start = Vec::new();
        self.reader()?.bytes.take(START_BYTES).read_to_end(&mut start)?;
        Ok(String::from_utf8_lossy(&start).into_owned())
    }
}

/// In UTF-16, every other byte of digits and Latin letters is zero.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let is_zero_at = |at: usize| {
        let pairs = start.chunks_exact(2).filter(|pair| pair[at] == 0 && pair[1 - at] != 0);
        pairs.count() * 3 > start.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(at, _)| is_zero_at(at)).map(|(_, encoding)| encoding)
}

/// UTF-8 if most of what is not ASCII is that; Windows-1252 if that gives western text; else the user must say.
fn eight_bit_encoding(
    mut bytes: impl BufRead,
    notes: &mut Vec<String>,
) -> Result<&'static Encoding, ImportError> {
    let mut valid = 0;
    let mut invalid = 0;
    let mut line = Vec::new();
    let mut number = 1;
    let mut example = None;
    let mut foreign = None;
    while bytes.by_ref().take(1 << 20).read_until(b'\n', &mut line)? > 0 {
        if !line.is_ascii() {
            let before = invalid;
            for chunk in line.utf8_chunks() {
                valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                invalid += chunk.invalid().len();
            }
            if invalid > before && foreign.is_none() {
                let text = WINDOWS_1252.decode_without_bom_handling(&line).0;
                let word = text.split([',', ';', '\t', '"', '\r', '\n']).find(|word| !word.is_ascii());
                example.get_or_insert_with(|| (number, Invalid::quote(word.unwrap_or_default())));
                foreign = (!is_western(&text)).then_some(number);
            }
        }
        number += usize::from(line.ends_with(b"\n"));
        line.clear();
    }
    match (example.filter(|_| invalid > valid), foreign) {
        (None, _) => Ok(UTF_8),
        (Some((line, word)), None) => {
            notes.push(format!(
                "Read as Windows-1252: line {line} has {word}. If that looks wrong, give --encoding."
            ));
            Ok(WINDOWS_1252)
        }
        (Some(_), Some(line)) => Err(ImportError::ask(
            format!(
                "line {line} is not UTF-8. Name the character set with --encoding, such as windows-1252, \
             windows-1251 or gbk; --encoding utf-8 leaves such lines out"
            ),
            "encoding",
            [
                ("windows-1252", "Western"),
                ("windows-1250", "Central European"),
                ("windows-1251", "Cyrillic"),
                ("gbk", "Chinese"),
                ("shift_jis", "Japanese"),
            ],
        )),
    }
}

fn is_western(text: &str) -> bool {
    let usual = |c: char| matches!(c, 'À'..='ý') || "\u{a0}°µ²³€£§±‰–—‘’“”„«»…·½¼¾®©™ºªŠšŽžŒœ".contains(c);
    text.split(|c: char| c.is_ascii()).all(|run| run.chars().count() <= 3 && run.chars().all(usual))
}

/// White space, and the filling that power cuts and joined files leave.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{feff}'))
}

pub(super) struct TextReader<'a> {
    pub bytes: BufReader<Box<dyn Read + 'a>>,
    converted: Option<&'static Encoding>,
}

impl<'a> TextReader<'a> {
    /// Bytes from this reader as text. The decoder has replaced what it could not convert.
    pub fn text(&self, bytes: Vec<u8>) -> Result<String, ImportError> {
        let text = String::from_utf8(bytes)
            .ok()
            .filter(|text| self.converted.is_none() || !text.contains('\u{fffd}'));
        let name = self.converted.unwrap_or(UTF_8).name();
        text.ok_or_else(|| {
            ImportError::BadRow(format!("it is not valid {name}; --encoding names another character set"))
        })
    }

    /// The lines with their ends. They stop after a failure to read.
    pub fn lines(mut self, max_bytes: usize) -> impl Iterator<Item = NumberedLine> + 'a {
        let mut failed = false;
        (1..).map_while(move |number| {
            let line = match self.line(max_bytes) {
                _ if failed => return None,
                Ok(line) if line.is_empty() => return None,
                Ok(line) if line.len() > max_bytes => {
                    Err(ImportError::BadRow(format!("it is longer than {max_bytes} bytes")))
                }
                Ok(line) => self.text(line),
                Err(error) => {
                    failed = true;
                    Err(error.into())
                }
            };
            Some((number, line))
        })
    }

    /// Of a line that is too long, little more than `max_bytes` is kept.
    fn line(&mut self, max_bytes: usize) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let buffer = self.bytes.fill_buf()?;
            let end = buffer.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.map_or(buffer.len(), |end| end + 1);
            let is_return = end.is_some_and(|end| buffer[end] == b'\r');
            if line.len() <= max_bytes {
                line.extend_from_slice(&buffer[..length]);
            }
            self.bytes.consume(length);
            if is_return && self.bytes.fill_buf()?.starts_with(b"\n") {
                line.push(b'\n');
                self.bytes.consume(1);
            }
            if end.is_some() || length == 0 {
                return Ok(line);
            }
        }
    }
}
