//! The grammar, from the loosest operator to the tightest. `depth` counts the nesting so far.

use winnow::Parser;
use winnow::combinator::{alt, opt};

use super::error::{Parse, ParseFailure, SyntaxError};
use super::like::{MAX_PATTERN_CHARACTERS_IN_ALL, Pattern};
use super::tokens::{self, accept, expect, keyword, symbol};
use super::tree::{Comparison, Expr, Field, Operator, Property};
use super::{MAX_FILTER_BYTES, MAX_FILTER_DEPTH, coerce, functions};
use crate::Value;

const RESERVED: [&str; 8] = ["and", "or", "not", "in", "between", "like", "ilike", "is"];

type Rule = fn(&mut &str, usize) -> Parse<Expr>;

pub(super) fn filter(source: &str) -> Result<Expr, SyntaxError> {
    let tree = expression(source)?;
    condition(source, tree).map_err(|failure| failure.locate(source))
}

pub(super) fn expression(source: &str) -> Result<Expr, SyntaxError> {
    whole(source).map_err(|failure| failure.locate(source))
}

fn whole(mut input: &str) -> Parse<Expr> {
    if input.len() > MAX_FILTER_BYTES {
        let excess = &input[input.floor_char_boundary(MAX_FILTER_BYTES)..];
        return Err(ParseFailure::at(excess, format!("a filter may have at most {MAX_FILTER_BYTES} bytes")));
    }
    let start = input;
    let tree = disjunction(&mut input, 0)?;
    let mut pattern_characters = 0;
    tree.visit(&mut |expr| {
        if let Expr::Like(_, pattern) = expr {
            pattern_characters += pattern.characters();
        }
    });
    if pattern_characters > MAX_PATTERN_CHARACTERS_IN_ALL {
        let message =
            format!("a filter's patterns may have at most {MAX_PATTERN_CHARACTERS_IN_ALL} characters in all");
        return Err(ParseFailure::at(start, message));
    }
    match input.trim_start().chars().next() {
        None => Ok(tree),
        Some(')') => Err(ParseFailure::at(input, "this ) closes nothing")),
        Some(_) => Err(ParseFailure::at(input, "expected an operator, AND, OR or the end")),
    }
}

/// Refuses what can never be true or false, such as `temp + 1`.
fn condition(start: &str, expr: Expr) -> Parse<Expr> {
    match expr {
        Expr::Literal(Value::Text(_) | Value::Number(_) | Value::Time(_))
        | Expr::Field(Field::Property(_))
        | Expr::Negative(_)
        | Expr::Chain(..) => Err(ParseFailure::at(start, "expected a condition, such as temp > 20")),
        _ => Ok(expr),
    }
}

fn deeper(input: &str, depth: usize) -> Parse<usize> {
    if depth < MAX_FILTER_DEPTH {
        Ok(depth + 1)
    } else {
        Err(ParseFailure::at(input, format!("a filter may nest at most {MAX_FILTER_DEPTH} levels deep")))
    }
}

fn disjunction(input: &mut &str, depth: usize) -> Parse<Expr> {
    joined(input, depth, "or", conjunction, Expr::Or)
}

fn conjunction(input: &mut &str, depth: usize) -> Parse<Expr> {
    joined(input, depth, "and", negation, Expr::And)
}

fn joined(
    input: &mut &str,
    depth: usize,
    word: &str,
    part: Rule,
    join: fn(Vec<Expr>) -> Expr,
) -> Parse<Expr> {
    let mut parts = Vec::new();
    loop {
        let start = *input;
        let expr = part(input, depth)?;
        let more = keyword(input, word)?;
        if !more && parts.is_empty() {
            return Ok(expr);
        }
        parts.push(condition(start, expr)?);
        if !more {
            return Ok(join(parts));
        }
    }
}

fn negation(input: &mut &str, depth: usize) -> Parse<Expr> {
    if !keyword(input, "not")? {
        return predicate(input, depth);
    }
    let start = *input;
    let inner = negation(input, deeper(start, depth)?)?;
    Ok(Expr::Not(Box::new(condition(start, inner)?)))
}

fn comparison(input: &mut &str) -> Parse<Comparison> {
    alt((
        symbol("<=").value(Comparison::AtMost),
        symbol(">=").value(Comparison::AtLeast),
        alt((symbol("<>"), symbol("!="))).value(Comparison::Unequal),
        alt((symbol("=="), symbol("="))).value(Comparison::Equal),
        symbol("<").value(Comparison::Less),
        symbol(">").value(Comparison::Greater),
    ))
    .parse_next(input)
}

fn predicate(input: &mut &str, depth: usize) -> Parse<Expr> {
    let left = concatenation(input, depth)?;
    if let Some(comparison) = opt(comparison).parse_next(input)? {
        let start = *input;
        let right = counterpart(input, depth, &left)?;
        if matches!(right, Expr::Null) {
            return Err(ParseFailure::at(start, "nothing compares with NULL; write IS NULL or IS NOT NULL"));
        }
        return Ok(Expr::Compare(Box::new(left), comparison, Box::new(right)));
    }
    let is_null_test = keyword(input, "is")?;
    let negated = keyword(input, "not")?;
    let test = if is_null_test {
        if !keyword(input, "null")? {
            return Err(ParseFailure::at(input, "expected NULL or NOT NULL after IS"));
        }
        Expr::IsNull(Box::new(left))
    } else if keyword(input, "in")? {
        membership(input, depth, left)?
    } else if keyword(input, "between")? {
        range(input, depth, left)?
    } else if keyword(input, "like")? {
        like(input, left, false)?
    } else if keyword(input, "ilike")? {
        like(input, left, true)?
    } else if negated {
        return Err(ParseFailure::at(input, "expected IN, BETWEEN or LIKE after NOT"));
    } else {
        left
    };
    Ok(if negated { Expr::Not(Box::new(test)) } else { test })
}

/// What `left` is compared with. Two slips that would silently match nothing are refused here.
fn counterpart(input: &mut &str, depth: usize, left: &Expr) -> Parse<Expr> {
    let start = *input;
    let is_time = matches!(left, Expr::Field(Field::Property(Property::Time | Property::Published)));
    match concatenation(input, depth)? {
        Expr::Field(_) if start.trim_start().starts_with('"') => Err(ParseFailure::at(
            start,
            "text goes in 'single quotes'; to compare with an attribute, write attr.\"name\"",
        )),
        right if is_time && is_constant(&right) => {
            let time = if let Expr::Literal(value) = &right { coerce::time(value) } else { None };
            let hint =
                "expected a time with its zone, like '2026-03-10T13:00:00Z', or a date, like '2026-03-10'";
            time.map(|time| Expr::Literal(time.into())).ok_or_else(|| ParseFailure::at(start, hint))
        }
        // Generated ids spell times, but an id is matched letter for letter.
        Expr::Literal(time @ Value::Time(_))
            if matches!(left, Expr::Field(Field::Property(Property::Id))) =>
        {
            Ok(Expr::Literal(opt(tokens::string).parse_next(&mut { start })?.map_or(time, Value::Text)))
        }
        Expr::Literal(Value::Text(text))
            if matches!(left, Expr::Field(Field::Property(Property::ContentType | Property::Publisher))) =>
        {
            Ok(Expr::Literal(Value::Text(text.to_lowercase())))
        }
        right => Ok(right),
    }
}

/// Whether this is a literal, or a date without its quotes, which reads as a subtraction.
fn is_constant(expr: &Expr) -> bool {
    match expr {
        Expr::Chain(first, rest) => {
            matches!(**first, Expr::Literal(Value::Number(_)))
                && rest.iter().all(|(_, next)| is_constant(next))
        }
        other => matches!(other, Expr::Literal(_)),
    }
}

fn membership(input: &mut &str, depth: usize, left: Expr) -> Parse<Expr> {
    expect(input, "(", "expected a list after IN, like ('door', 'window')")?;
    let depth = deeper(input, depth)?;
    let entries = list(input, |input| counterpart(input, depth, &left))?;
    Ok(Expr::In(Box::new(left), entries))
}

/// One or more entries and the closing parenthesis.
fn list(input: &mut &str, entry: impl Fn(&mut &str) -> Parse<Expr>) -> Parse<Vec<Expr>> {
    let mut entries = vec![entry(input)?];
    while accept(input, ",")? {
        entries.push(entry(input)?);
    }
    expect(input, ")", "expected a comma or )")?;
    Ok(entries)
}

fn range(input: &mut &str, depth: usize, left: Expr) -> Parse<Expr> {
    let low = counterpart(input, depth, &left)?;
    if !keyword(input, "and")? {
        return Err(ParseFailure::at(input, "expected AND and the upper bound"));
    }
    let high = counterpart(input, depth, &left)?;
    Ok(Expr::Between(Box::new([left, low, high])))
}

fn like(input: &mut &str, left: Expr, ignore_case: bool) -> Parse<Expr> {
    let start = *input;
    let text = opt(tokens::string).parse_next(input)?;
    let text =
        text.ok_or_else(|| ParseFailure::at(start, "expected a pattern in single quotes, like 'bed%'"))?;
    let pattern = Pattern::new(&text, ignore_case).map_err(|message| ParseFailure::at(start, message))?;
    Ok(Expr::Like(Box::new(left), pattern))
}

fn concatenation(input: &mut &str, depth: usize) -> Parse<Expr> {
    chain(input, depth, &[("||", Operator::Concatenate)], sum)
}

fn sum(input: &mut &str, depth: usize) -> Parse<Expr> {
    chain(input, depth, &[("+", Operator::Add), ("-", Operator::Subtract)], product)
}

fn product(input: &mut &str, depth: usize) -> Parse<Expr> {
    chain(
        input,
        depth,
        &[("*", Operator::Multiply), ("/", Operator::Divide), ("%", Operator::Remainder)],
        signed,
    )
}

fn chain(
    input: &mut &str,
    depth: usize,
    operators: &[(&'static str, Operator)],
    operand: Rule,
) -> Parse<Expr> {
    let first = operand(input, depth)?;
    let mut rest = Vec::new();
    'operands: loop {
        for &(text, operator) in operators {
            if accept(input, text)? {
                rest.push((operator, operand(input, depth)?));
                continue 'operands;
            }
        }
        return Ok(if rest.is_empty() { first } else { Expr::Chain(Box::new(first), rest) });
    }
}

fn signed(input: &mut &str, depth: usize) -> Parse<Expr> {
    if !accept(input, "-")? {
        accept(input, "+")?;
        return primary(input, depth);
    }
    let depth = deeper(input, depth)?;
    Ok(match signed(input, depth)? {
        Expr::Literal(Value::Number(number)) => Expr::Literal(Value::Number(-number)),
        other => Expr::Negative(Box::new(other)),
    })
}

fn primary(input: &mut &str, depth: usize) -> Parse<Expr> {
    let start = *input;
    if accept(input, "(")? {
        let inner = disjunction(input, deeper(start, depth)?)?;
        expect(input, ")", "expected an operator or )")?;
        return Ok(inner);
    }
    if let Some(value) = opt(alt((tokens::string.map(Value::from), tokens::number))).parse_next(input)? {
        return Ok(Expr::Literal(value));
    }
    let Some((field, written)) = opt(tokens::field.with_taken()).parse_next(input)? else {
        return Err(ParseFailure::at(start, "expected a name, a number or 'text'"));
    };
    match written.trim_start().to_ascii_lowercase().as_str() {
        "null" => Ok(Expr::Null),
        "true" => Ok(Expr::Literal(true.into())),
        "false" => Ok(Expr::Literal(false.into())),
        word if RESERVED.contains(&word) => Err(ParseFailure::at(
            start,
            "expected a name, a number or 'text'; a name that is a keyword goes in \"double quotes\"",
        )),
        name if accept(input, "(")? => {
            let depth = deeper(start, depth)?;
            let arguments = if accept(input, ")")? {
                Vec::new()
            } else {
                list(input, |input| disjunction(input, depth))?
            };
            functions::call(name, arguments).map_err(|message| ParseFailure::at(start, message))
        }
        _ => Ok(Expr::Field(field)),
    }
}
