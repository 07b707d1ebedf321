//! Reads the commonest lines of NDJSON several times faster than the general parser, which gets all others.
//!
//! Such a line has no space or escape outside its content, which comes last.

use serde_json::value::RawValue;

#[derive(Default)]
pub(super) struct PlainLine<'a> {
    pub node: Option<&'a str>,
    pub id: Option<&'a str>,
    pub time: Option<&'a str>,
    pub content_type: Option<&'a str>,
}

impl<'a> PlainLine<'a> {
    /// The line's fields and its content, if it is such a line.
    pub fn read(text: &'a str) -> Option<(Self, &'a RawValue)> {
        let mut line = Self::default();
        let mut rest = text.strip_prefix('{')?.strip_suffix('}')?;
        loop {
            let (field, after) = if let Some(after) = rest.strip_prefix(r#""node":""#) {
                (&mut line.node, after)
            } else if let Some(after) = rest.strip_prefix(r#""time":""#) {
                (&mut line.time, after)
            } else if let Some(after) = rest.strip_prefix(r#""content_type":""#) {
                (&mut line.content_type, after)
            } else if let Some(after) = rest.strip_prefix(r#""id":""#) {
                (&mut line.id, after)
            } else {
                return Some((line, serde_json::from_str(rest.strip_prefix(r#""content":"#)?).ok()?));
            };
            let end = after.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?;
            if field.replace(&after[..end]).is_some() {
                return None;
            }
            rest = after[end..].strip_prefix("\",")?;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use crate::batch::line::LineReader;

    const FIELDS: &str = r#"("(node|id)":"[aé\\"\t ]{0,2}",|"time":"2026-0[12]-30T00:00:00Z",|"content_type":"(application/json|TEXT/plain(;charset=latin1)?|x)",){0,4}"#;
    const CONTENT: &str = r#"(null|21\.50|"a\\n"|"\\ud800"| \{"t":1\} |\{|1,"id":"a"|\{\}\})"#;

    #[test]
    fn a_usual_line_is_plain() {
        let text = r#"{"node":"a","time":"2026-01-30T00:00:00Z","content_type":"application/json","content":{"t":1}}"#;
        assert_eq!(LineReader::default().read_plain(text), Some(text.parse().unwrap()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn a_plain_line_is_read_as_by_the_general_parser(lines in prop::collection::vec((FIELDS, CONTENT), 4)) {
            let mut reader = LineReader::default();
            for (fields, content) in lines {
                let text = format!(r#"{{{fields}"content":{content}}}"#);
                if let Some(line) = reader.read_plain(&text) {
                    prop_assert_eq!(Ok(line), text.parse());
                }
            }
        }
    }
}
