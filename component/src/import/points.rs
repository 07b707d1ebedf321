//! Parses InfluxDB's line protocol: `climate,room=attic temp=19.5,hum=55i 1770105600000000000`.
//!
//! A point's fields become a JSON object in their order, with each number spelled as it came. A string may span
//! lines. If such a point turns out bad, only its first line is, and the lines after it are read again.

use std::borrow::Cow;
use std::collections::VecDeque;

use ctxstore_schema::Invalid;

use super::error::ImportError;
use super::text::{NumberedLine, trim};

const MAX_FIELDS: usize = 2000;
/// How far to look for the end of a string that has line breaks.
const MAX_CONTINUED_BYTES: usize = 64 * 1024;
/// After so many strings without an end, no string spans lines. Else a text of them would take very long.
const MAX_STRAY_QUOTES: usize = 100;

#[derive(Debug, PartialEq)]
pub(crate) struct Point {
    /// The measurement and the tags, as they were written.
    pub(super) series: String,
    pub(super) json: String,
    /// In a unit that the text does not say.
    pub stamp: Option<i64>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Statement {
    Point(Point),
    /// Without its `#`.
    Comment(String),
}

/// The statements of some lines, each with the line on which it starts.
pub(crate) struct Statements<L> {
    lines: L,
    again: VecDeque<NumberedLine>,
    stray_quotes: usize,
}

enum Flaw {
    OpenString,
    Other(String),
}

impl<T: Into<String>> From<T> for Flaw {
    fn from(cause: T) -> Self {
        Self::Other(cause.into())
    }
}

/// Splits before the first of `stops` that has no backslash before it.
fn until<'a, const N: usize>(text: &'a str, stops: &[u8; N]) -> (&'a str, &'a str) {
    let mut at = 0;
    while let Some(byte) = text.as_bytes().get(at) {
        if stops.iter().fold(false, |is_stop, stop| is_stop | (stop == byte)) {
            return text.split_at(at);
        }
        at += if *byte == b'\\' { 2 } else { 1 };
    }
    (text, "")
}

/// Removes each backslash that stands before one of `special`. Any other is itself.
fn unescaped<'a>(text: &'a str, special: &str) -> Cow<'a, str> {
    if !text.bytes().any(|byte| byte == b'\\') {
        return text.into();
    }
    let mut chars = text.chars().peekable();
    let mut plain = String::new();
    while let Some(c) = chars.next() {
        plain.push(chars.next_if(|&next| c == '\\' && special.contains(next)).unwrap_or(c));
    }
    plain.into()
}

fn name(text: &str) -> Cow<'_, str> {
    unescaped(text, ", =\"\\")
}

/// A series' measurement, and its tags sorted by key.
pub(super) fn read_series(text: &str) -> Result<(String, Vec<(String, String)>), ImportError> {
    let (measurement, mut rest) = until(text, b",");
    if measurement.is_empty() {
        return Err(ImportError::BadRow("it has no measurement".to_owned()));
    }
    let mut tags = Vec::new();
    while let Some(more) = rest.strip_prefix(',') {
        let tag;
        (tag, rest) = until(more, b",");
        let (key, value) = until(tag, b"=");
        let value = value.strip_prefix('=').unwrap_or_default();
        if key.is_empty() || value.is_empty() || !until(value, b"=").1.is_empty() {
            return Err(ImportError::BadRow(format!("the tag {} is not KEY=VALUE", Invalid::quote(tag))));
        }
        tags.push((name(key).into_owned(), name(value).into_owned()));
    }
    tags.sort();
    match tags.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => {
            Err(ImportError::BadRow(format!("it has the tag {} twice", Invalid::quote(&pair[0].0))))
        }
        None => Ok((name(measurement).into_owned(), tags)),
    }
}

/// Whether it is a number such as `-21.5`, which JSON spells alike and no type overflows on. Most values are.
fn is_short_decimal(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let count_digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (whole, rest) = unsigned.split_at(count_digits(unsigned));
    let is_fraction =
        matches!(rest, [b'.', digits @ ..] if !digits.is_empty() && count_digits(digits) == digits.len());
    matches!(whole, [b'0'] | [b'1'..=b'9', ..]) && whole.len() <= 18 && (rest.is_empty() || is_fraction)
}

/// A value that is no string, as JSON.
fn scalar(text: &str) -> Option<Cow<'_, str>> {
    let digits =
        text.strip_suffix('i').filter(|digits| !digits.contains('.') && *digits != "-0").unwrap_or(text);
    if is_short_decimal(digits) {
        return Some(digits.into());
    }
    Some(match text {
        "t" | "T" | "true" | "True" | "TRUE" => "true".into(),
        "f" | "F" | "false" | "False" | "FALSE" => "false".into(),
        _ if text.ends_with('i') => text[..text.len() - 1].parse::<i64>().ok()?.to_string().into(),
        _ if text.ends_with('u') => text[..text.len() - 1].parse::<u64>().ok()?.to_string().into(),
        _ => {
            let number = text.parse::<f64>().ok().filter(|number| number.is_finite())?;
            // JSON has no `1.`, `.5`, `+1` or `01`.
            match serde_json::from_str::<serde::de::IgnoredAny>(text) {
                Ok(_) => text.into(),
                Err(_) => serde_json::to_string(&number).ok()?.into(),
            }
        }
    })
}

fn json_string(text: &str) -> Cow<'_, str> {
    serde_json::to_string(text).unwrap_or_default().into()
}

fn read_point(text: &str) -> Result<Point, Flaw> {
    let (series, rest) = until(text, b" ");
    let mut rest = rest.trim_start();
    if rest.is_empty() {
        return Err("it has no fields; write MEASUREMENT,TAG=VALUE FIELD=VALUE TIMESTAMP".into());
    }
    let mut fields: Vec<(Cow<str>, Cow<str>)> = Vec::with_capacity(8);
    loop {
        let (key, after) = until(rest, b"=, ");
        let Some(after) = after.strip_prefix('=').filter(|_| !key.is_empty()) else {
            return Err(format!("the field {} is not KEY=VALUE", Invalid::quote(key)).into());
        };
        let value = if let Some(quoted) = after.strip_prefix('"') {
            let (string, end) = until(quoted, b"\"");
            rest = end.strip_prefix('"').ok_or(Flaw::OpenString)?;
            json_string(&unescaped(string, "\"\\")).into_owned().into()
        } else {
            let written;
            (written, rest) = until(after, b", ");
            scalar(written).ok_or_else(|| {
                let (key, written) = (Invalid::quote(key), Invalid::quote(written));
                format!("{written} in the field {key} is not a number, a boolean or text in quotes")
            })?
        };
        let key = name(key);
        match fields.iter().position(|(known, _)| *known == key) {
            Some(at) => fields[at].1 = value,
            None if fields.len() == MAX_FIELDS => {
                return Err(format!("it has more than {MAX_FIELDS} fields").into());
            }
            None => fields.push((key, value)),
        }
        match rest.strip_prefix(',') {
            Some(more) => rest = more,
            None => break,
        }
    }
    let stamp = match rest.strip_prefix(' ').map(str::trim_start) {
        None if rest.is_empty() => None,
        None => return Err(format!("{} follows a closing quote", Invalid::quote(rest)).into()),
        Some(stamp) => {
            Some(stamp.parse().map_err(|_| format!("{} is not a timestamp", Invalid::quote(stamp)))?)
        }
    };
    let mut json = String::with_capacity(text.len() + 2 * fields.len());
    for (key, value) in &fields {
        json.push(if json.is_empty() { '{' } else { ',' });
        match key.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
            true => json.push_str(&json_string(key)),
            false => json.extend(["\"", key, "\""]),
        }
        json.extend([":", value]);
    }
    json.push('}');
    Ok(Point { series: series.to_owned(), json, stamp })
}

/// Whether a line that starts inside a string ends inside one.
fn stays_open(mut line: &str) -> bool {
    loop {
        let Some(after) = until(line, b"\"").1.strip_prefix('"') else { return true };
        match after.split_once("=\"") {
            Some((_, inside)) => line = inside,
            None => return false,
        }
    }
}

impl<L: Iterator<Item = NumberedLine>> Statements<L> {
    /// Each line has its line break.
    pub fn new(lines: L) -> Self {
        Self { lines, again: VecDeque::new(), stray_quotes: 0 }
    }

    fn line(&mut self) -> Option<NumberedLine> {
        self.again.pop_front().or_else(|| self.lines.next())
    }

    /// A point whose first line ends inside a string.
    fn continued(&mut self, mut text: String) -> Option<Point> {
        let most = text.len() + MAX_CONTINUED_BYTES;
        let mut taken = Vec::new();
        let mut is_open = self.stray_quotes < MAX_STRAY_QUOTES;
        while is_open && text.len() < most {
            let Some(line) = self.line() else { break };
            is_open = line.1.as_ref().is_ok_and(|more| {
                text.push_str(more);
                stays_open(more)
            });
            taken.push(line);
        }
        let point = read_point(trim(&text)).ok();
        if point.is_none() {
            self.stray_quotes += 1;
            taken.into_iter().rev().for_each(|line| self.again.push_front(line));
        }
        point
    }

    /// `None` for a blank line.
    fn statement(&mut self, line: String) -> Result<Option<Statement>, ImportError> {
        let text = trim(&line);
        if let Some(comment) = text.strip_prefix('#') {
            return Ok(Some(Statement::Comment(comment.trim_start().to_owned())));
        }
        let point = match read_point(text) {
            _ if text.is_empty() => return Ok(None),
            Ok(point) => Ok(point),
            Err(Flaw::Other(cause)) => Err(cause),
            Err(Flaw::OpenString) => self.continued(line).ok_or_else(|| "a quote is not closed".to_owned()),
        };
        point.map(|point| Some(Statement::Point(point))).map_err(ImportError::BadRow)
    }
}

impl<L: Iterator<Item = NumberedLine>> Iterator for Statements<L> {
    type Item = (usize, Result<Statement, ImportError>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (number, line) = self.line()?;
            if let Some(statement) = line.and_then(|line| self.statement(line)).transpose() {
                return Some((number, statement));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(text: &str) -> Vec<Result<Point, String>> {
        let lines = (1..).zip(text.split_inclusive('\n').map(|line| Ok(line.to_owned())));
        let point = |(line, statement): (usize, Result<Statement, ImportError>)| match statement {
            Ok(Statement::Point(point)) => {
                Some(read_series(&point.series).map(|_| point).map_err(|it| it.to_string()))
            }
            Ok(Statement::Comment(_)) => None,
            Err(error) => Some(Err(error.on_line(line).to_string())),
        };
        Statements::new(lines).filter_map(point).collect()
    }

    #[test]
    fn fields_keep_their_order_and_numbers_their_spelling() {
        let points =
            read("# a remark\n\n m  z=1.50,a=-3i,u=18446744073709551615u,e=1E+3,p=.5,b=T,z=2.0  -7\r\n");
        let json = r#"{"z":2.0,"a":-3,"u":18446744073709551615,"e":1E+3,"p":0.5,"b":true}"#;
        assert_eq!(points, [Ok(Point { series: "m".into(), json: json.into(), stamp: Some(-7) })]);
    }

    #[test]
    fn a_bad_line_names_its_flaw_and_harms_no_other() {
        for (line, cause) in [
            ("m", "no fields"),
            ("m 5", "not KEY=VALUE"),
            ("m a=1,", "not KEY=VALUE"),
            ("m a=", "not a number"),
            ("m a=NaN", "not a number"),
            ("m a=1e999", "not a number"),
            ("m a=1.5i", "not a number"),
            ("m a=on", "not a number"),
            ("m a=\"x", "not closed"),
            ("m a=\"x\"y", "closing quote"),
            ("m a=1 1.5", "not a timestamp"),
            ("m a=1 1 2", "not a timestamp"),
            (",t=1 a=1", "no measurement"),
            ("m,t a=1", "not KEY=VALUE"),
            ("m,t= a=1", "not KEY=VALUE"),
            ("m,t=1,t=2 a=1", "twice"),
        ] {
            let points = read(&format!("{line}\nm a=\"x\" 1\n"));
            assert!(matches!(&points[..], [Err(said), Ok(_)] if said.contains(cause)), "{line}: {points:?}");
        }
    }

    fn escaped(text: &str, special: &str) -> String {
        text.chars().flat_map(|c| special.contains(c).then_some('\\').into_iter().chain([c])).collect()
    }

    const NAME: &str = "[aé][a-c ,=\"\\\\é]{0,4}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

        #[test]
        fn a_written_point_is_read_back(
            measurement in NAME,
            tags in prop::collection::btree_map(NAME, NAME, 0..3),
            fields in prop::collection::btree_map(NAME, "[a ,=\"\\\\\n#é]{0,8}", 1..4),
            stamp in any::<i64>(),
        ) {
            let name = |text: &str| escaped(text, " ,=\"\\");
            let written_tags: String = tags.iter().rev().map(|(k, v)| format!(",{}={}", name(k), name(v))).collect();
            let written: Vec<_> = fields.iter().map(|(k, v)| format!("{}=\"{}\"", name(k), escaped(v, "\"\\"))).collect();
            let text = format!("{}{written_tags} {} {stamp}\n", name(&measurement), written.join(","));
            let points = read(&text.repeat(2));
            prop_assert_eq!(points.len(), 2);
            let point = points[1].as_ref().unwrap();
            prop_assert_eq!(read_series(&point.series).unwrap(), (measurement, tags.into_iter().collect()));
            prop_assert_eq!(serde_json::from_str::<BTreeMap<String, String>>(&point.json).unwrap(), fields);
            prop_assert_eq!(point.stamp, Some(stamp));
        }

        #[test]
        fn any_text_gives_json_or_a_message(text in "(m |a=|1|i|e|-|\\.|,|=| |\"|\\\\|\n|é|\t|t){0,20}") {
            for point in read(&text).into_iter().flatten() {
                prop_assert!(serde_json::from_str::<serde_json::Value>(&point.json).unwrap().is_object());
            }
        }
    }
}
