//! The words of the language. Each parser skips the white space before its token.

use winnow::Parser;
use winnow::ascii::{digit0, digit1};
use winnow::combinator::{alt, opt, preceded, repeat};
use winnow::token::{one_of, take_till, take_while};

use super::coerce;
use super::error::{Parse, ParseFailure};
use super::tree::Field;
use crate::Value;

fn space<'a>(input: &mut &'a str) -> Parse<&'a str> {
    take_while(0.., char::is_whitespace).parse_next(input)
}

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

pub(super) fn word<'a>(input: &mut &'a str) -> Parse<&'a str> {
    preceded(space, take_while(1.., is_name_character)).parse_next(input)
}

pub(super) fn symbol<'a>(text: &'static str) -> impl Parser<&'a str, &'a str, ParseFailure> {
    preceded(space, text)
}

/// Takes the keyword, in any letter case, if it comes next.
pub(super) fn keyword(input: &mut &str, name: &str) -> Parse<bool> {
    Ok(opt(word.verify(|word: &str| word.eq_ignore_ascii_case(name))).parse_next(input)?.is_some())
}

/// Takes the symbol if it comes next.
pub(super) fn accept(input: &mut &str, text: &'static str) -> Parse<bool> {
    Ok(opt(symbol(text)).parse_next(input)?.is_some())
}

pub(super) fn expect(input: &mut &str, text: &'static str, message: &str) -> Parse<()> {
    if accept(input, text)? { Ok(()) } else { Err(ParseFailure::at(input, message)) }
}

/// Text between two `quote`s, in which a doubled quote stands for itself.
fn quoted(input: &mut &str, quote: &'static str, doubled: &'static str) -> Parse<String> {
    let start = *input;
    symbol(quote).parse_next(input)?;
    let piece = alt((take_till(1.., |c| quote.starts_with(c)), doubled.value(quote)));
    let pieces: Parse<String> = repeat(0.., piece).parse_next(input);
    if accept(input, quote)? {
        pieces
    } else {
        Err(ParseFailure::at(start, format!("this {quote} is never closed")))
    }
}

pub(super) fn string(input: &mut &str) -> Parse<String> {
    quoted(input, "'", "''")
}

fn quoted_name(input: &mut &str) -> Parse<String> {
    quoted(input, "\"", "\"\"")
}

/// An unsigned number. A serial number too long for a float stays text, as it does in attributes.
pub(super) fn number(input: &mut &str) -> Parse<Value> {
    let start = *input;
    let mantissa = alt(((digit1, opt(('.', digit0))).void(), ('.', digit1).void()));
    let exponent = opt((one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1));
    let text = preceded(space, (mantissa, exponent).take()).parse_next(input)?;
    if input.starts_with(|c| is_name_character(c) || c == '.') {
        return Err(ParseFailure::at(start, "this is not a number; text goes in 'single quotes'"));
    }
    match coerce::decimal(text) {
        Some(number) => Ok(Value::Number(number)),
        None if text.bytes().all(|byte| byte.is_ascii_digit()) => Ok(Value::Text(text.to_owned())),
        None => Err(ParseFailure::at(start, "this number is too large")),
    }
}

/// A dotted path whose steps are words or "quoted names". One that starts with a quote is an attribute.
pub(super) fn field(input: &mut &str) -> Parse<Field> {
    let step = || alt((quoted_name, word.map(str::to_owned)));
    let is_quoted = input.trim_start().starts_with('"');
    let mut path = step().parse_next(input)?;
    while let Some(rest) = input.strip_prefix('.') {
        *input = rest;
        let next = opt(step()).parse_next(input)?;
        path.push('.');
        path.push_str(&next.ok_or_else(|| ParseFailure::at(input, "expected a name after the dot"))?);
    }
    Ok(if is_quoted { Field::Attribute(path) } else { Field::named(&path) })
}
