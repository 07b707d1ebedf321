//! Cuts the stream into stanzas before they are parsed.
//!
//! Servers pass on XML that a strict parser refuses, such as a prefix whose declaration they dropped.
//! With one parser for the whole stream, that would end the link for everyone.

/// The most bytes of one incoming stanza that are kept. A server's escaping can make a client's stanza six
/// times as long.
pub const MAX_INCOMING_BYTES: usize = 2 * 1024 * 1024;

/// The bytes of one stanza, or of the stream's start tag.
#[derive(Debug, Default, PartialEq)]
pub struct Frame {
    /// The XML, not checked yet.
    pub bytes: Vec<u8>,
    /// Whether the bytes past [`MAX_INCOMING_BYTES`] were dropped.
    pub truncated: bool,
}

/// A part of an XMPP stream.
#[derive(Debug, PartialEq)]
pub enum Piece {
    /// The stream's start tag.
    StreamStart(Frame),
    /// A child of the stream.
    Stanza(Frame),
    /// The stream's end tag.
    StreamEnd,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum ScanState {
    #[default]
    Text,
    AfterBracket,
    AfterBang,
    StartTag {
        after_slash: bool,
    },
    Quoted(u8),
    EndTag,
    /// In a section that `needed` repeats of `mark` and a `>` end: CDATA, a comment or a declaration.
    Section {
        mark: u8,
        needed: u8,
        seen: u8,
    },
}

/// Finds the pieces of one stream.
#[derive(Default)]
pub struct Framer {
    state: ScanState,
    /// Open elements, the stream included.
    depth: usize,
    frame: Frame,
}

impl Framer {
    /// Takes bytes from the front of `input` until a piece is whole or none are left.
    pub fn next(&mut self, input: &mut &[u8]) -> Option<Piece> {
        let bytes = *input;
        let mut start = 0;
        for (at, &byte) in bytes.iter().enumerate() {
            let depth_before = self.depth;
            if self.state == ScanState::Text && depth_before <= 1 {
                // Whatever lies between stanzas is dropped.
                self.frame = Frame::default();
                start = at;
            }
            if self.step(byte) && self.depth <= 1 {
                self.keep(&bytes[start..=at]);
                *input = &bytes[at + 1..];
                let frame = std::mem::take(&mut self.frame);
                return Some(match (depth_before, self.depth) {
                    (_, 0) => Piece::StreamEnd,
                    (0, _) => Piece::StreamStart(frame),
                    _ => Piece::Stanza(frame),
                });
            }
        }
        self.keep(&bytes[start..]);
        *input = &[];
        None
    }

    fn keep(&mut self, bytes: &[u8]) {
        let room = MAX_INCOMING_BYTES - self.frame.bytes.len();
        self.frame.truncated |= bytes.len() > room;
        self.frame.bytes.extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    /// Moves past one byte, and says whether it ended a tag.
    fn step(&mut self, byte: u8) -> bool {
        use ScanState::*;
        self.state = match (self.state, byte) {
            (Text, b'<') => AfterBracket,
            (Text, _) => Text,
            (AfterBracket, b'/') => EndTag,
            (AfterBracket, b'!') => AfterBang,
            (AfterBracket, b'?') => Section { mark: b'?', needed: 1, seen: 0 },
            (AfterBang, b'[') => Section { mark: b']', needed: 2, seen: 0 },
            (AfterBang, _) => Section { mark: b'-', needed: 2, seen: 0 },
            (StartTag { after_slash }, b'>') => return self.end_tag(self.depth + usize::from(!after_slash)),
            (EndTag, b'>') => return self.end_tag(self.depth.saturating_sub(1)),
            (EndTag, _) => EndTag,
            (StartTag { .. }, b'"' | b'\'') => Quoted(byte),
            (AfterBracket | StartTag { .. }, _) => StartTag { after_slash: byte == b'/' },
            (Quoted(quote), _) if byte == quote => StartTag { after_slash: false },
            (Quoted(quote), _) => Quoted(quote),
            (Section { needed, seen, .. }, b'>') if seen >= needed => Text,
            (Section { mark, needed, seen }, _) => {
                Section { mark, needed, seen: if byte == mark { seen.saturating_add(1) } else { 0 } }
            }
        };
        false
    }

    fn end_tag(&mut self, depth: usize) -> bool {
        self.state = ScanState::Text;
        self.depth = depth;
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const START: &str = "<stream:stream id='a>b'>";
    const STANZAS: [&str; 4] = [
        "<handshake/>",
        "<iq id='/>' b=\"'\"><a><a/>x > y</a></iq>",
        "<message><![CDATA[</message>]]]><!-- </message> --></message>",
        "<iq><undeclared:prefix/></iq >",
    ];

    fn pieces<'a>(chunks: impl Iterator<Item = &'a [u8]>) -> Vec<Piece> {
        let mut framer = Framer::default();
        let mut pieces = Vec::new();
        for mut chunk in chunks {
            pieces.extend(std::iter::from_fn(|| framer.next(&mut chunk)));
        }
        pieces
    }

    fn frame(text: &str) -> Frame {
        Frame { bytes: text.into(), truncated: false }
    }

    #[test]
    fn stanzas_are_found_however_the_bytes_arrive() {
        let stream = format!("<?xml version='1.0'?>{START}{}</stream:stream>", STANZAS.join(" \n"));
        let mut expected = vec![Piece::StreamStart(frame(START))];
        expected.extend(STANZAS.map(|stanza| Piece::Stanza(frame(stanza))));
        expected.push(Piece::StreamEnd);
        for size in 1..stream.len() {
            assert_eq!(pieces(stream.as_bytes().chunks(size)), expected, "in chunks of {size}");
        }
    }

    #[test]
    fn an_oversized_stanza_is_cut_and_the_next_is_whole() {
        let stream = format!("{START}<iq>{}</iq><iq/>", "x".repeat(MAX_INCOMING_BYTES));
        let pieces = pieces(stream.as_bytes().chunks(65536));
        assert!(
            matches!(&pieces[1], Piece::Stanza(cut) if cut.truncated && cut.bytes.len() == MAX_INCOMING_BYTES)
        );
        assert_eq!(pieces[2], Piece::Stanza(frame("<iq/>")));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), ..ProptestConfig::default() })]

        #[test]
        fn chunking_never_changes_the_result(stream in "[<>/a'\"!?\\[\\] -]{0,60}", size in 1..9_usize) {
            prop_assert_eq!(pieces(stream.as_bytes().chunks(size)), pieces([stream.as_bytes()].into_iter()));
        }
    }
}
