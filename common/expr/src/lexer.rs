//! Text into tokens.

use std::net::IpAddr;
use std::time::Duration;

use crate::error::{Mistake, TextSpan, mistake};
use crate::field::is_field;
use crate::scalar::{Literal, Network};

/// Whole numbers up to here are exact in an `f64`.
const LARGEST_WHOLE: u64 = 1 << 53;

/// Each comes before those that it starts with.
const SYMBOLS: [&str; 21] = [
    "==", "!=", "<=", ">=", "&&", "||", "..", "<", ">", "!", "&", "~", "-", "(", ")", "[", "]",
    ",", "+", "*", "/",
];

/// In nanoseconds.
const UNITS: [(&str, f64); 6] =
    [("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9), ("min", 60e9), ("h", 3600e9)];

/// Other languages' spellings, and ours.
const FOREIGN_SYMBOLS: [(&str, &str); 8] = [
    ("===", "=="),
    ("!==", "!="),
    ("=~", "~"),
    ("=<", "<="),
    ("=>", ">="),
    ("<>", "!="),
    ("{", "("),
    ("}", ")"),
];

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Token<'a> {
    /// With its dots.
    Name(&'a str),
    Literal(Literal),
    Duration(Duration),
    Symbol(&'static str),
    End,
}

/// The last token is [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(Token<'_>, TextSpan)>, Mistake> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    loop {
        at = text.len() - text[at..].trim_start().len();
        let rest = &text[at..];
        let follows_value = match tokens.last() {
            Some((Token::Symbol(symbol), _)) => [")", "]"].contains(symbol),
            other => other.is_some(),
        };
        if !follows_value && rest.starts_with(['/', '*']) {
            let word = rest.split([' ', ')', ',']).next().unwrap_or(rest);
            return mistake(&(at..at + word.len()), format!("a string needs quotes: \"{word}\""));
        }
        let (token, length) = next_token(rest, at)?;
        tokens.push((token, at..at + length));
        if length == 0 {
            return Ok(tokens);
        }
        at += length;
    }
}

/// The token that `rest` starts with, and its length.
fn next_token(rest: &str, at: usize) -> Result<(Token<'_>, usize), Mistake> {
    let Some(first) = rest.chars().next() else { return Ok((Token::End, 0)) };
    if let Some((theirs, ours)) = FOREIGN_SYMBOLS.iter().find(|it| rest.starts_with(it.0)) {
        return mistake(&(at..at + theirs.len()), format!("write `{ours}` for `{theirs}`"));
    }
    if let Some(symbol) = SYMBOLS.iter().find(|it| rest.starts_with(**it)) {
        return Ok((Token::Symbol(symbol), symbol.len()));
    }
    let here = at..at + first.len_utf8();
    match first {
        '"' | '\'' => string(rest, first, at),
        'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | ':' => {
            let word = &rest[..word_length(rest)];
            let token = classify(word).or_else(|why| mistake(&(at..at + word.len()), why))?;
            Ok((token, word.len()))
        }
        '=' => mistake(&here, "write `==` for `=`"),
        '|' => mistake(&here, "write `||` for `|`"),
        _ => mistake(&here, format!("`{first}` has no meaning here")),
    }
}

fn string(rest: &str, quote: char, at: usize) -> Result<(Token<'_>, usize), Mistake> {
    let (mut value, mut chars) = (String::new(), rest.char_indices().skip(1));
    while let Some((index, c)) = chars.next() {
        match c {
            '\\' => match chars.next() {
                Some((_, escaped @ ('\\' | '"' | '\''))) => value.push(escaped),
                _ => return mistake(&(at + index..at + index + 1), r"write `\\` for a backslash"),
            },
            _ if c == quote => return Ok((Token::Literal(Literal::Text(value)), index + 1)),
            _ => value.push(c),
        }
    }
    mistake(&(at..at + rest.len()), format!("this string has no end; add {quote}"))
}

/// A word is a name, a number or an address. It ends before the `..` of a range. A signal's name
/// includes its indexes, as in `wheels[2].rpm`.
fn word_length(rest: &str) -> usize {
    let is_decimal = |it: &str| it.bytes().all(|c| c.is_ascii_digit() || c == b'.');
    let ends_word = |&(index, c): &(usize, char)| match c {
        '.' => rest[index..].starts_with(".."),
        '[' => !rest.starts_with(char::is_alphabetic) || is_field(&rest[..index]),
        ']' => !rest[..index].trim_end_matches(|c: char| c.is_ascii_digit()).ends_with('['),
        '/' => rest[..index].parse::<IpAddr>().is_err(),
        '-' | '+' => {
            !rest[..index].strip_suffix('e').is_some_and(|it| !it.is_empty() && is_decimal(it))
        }
        _ => !(c.is_ascii_alphanumeric() || c == '_' || c == ':'),
    };
    rest.char_indices().find(ends_word).map_or(rest.len(), |(index, _)| index)
}

fn classify(word: &str) -> Result<Token<'_>, String> {
    if let Some(duration) = duration(word) {
        return Ok(Token::Duration(duration));
    }
    let (address, prefix) = word.split_once('/').map_or((word, None), |(a, b)| (a, Some(b)));
    Ok(Token::Literal(if let Ok(address) = address.parse() {
        Literal::Network(Network::new(address, prefix)?)
    } else if word.contains(':') {
        Literal::Mac(mac(word).ok_or_else(|| {
            format!("`{word}` is not an address such as 02:00:00:00:00:01 or fd00::1")
        })?)
    } else if word.starts_with(|c: char| c.is_ascii_digit()) {
        Literal::Number(number(word)?)
    } else if let Ok(flag) = word.parse::<bool>() {
        Literal::Number(flag.into())
    } else {
        return Ok(if word == "in" { Token::Symbol("in") } else { Token::Name(word) });
    }))
}

fn duration(word: &str) -> Option<Duration> {
    let (digits, unit) = word.split_at(word.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let (_, nanos) = UNITS.iter().find(|it| it.0 == unit)?;
    Some(Duration::from_nanos((digits.parse::<f64>().ok()? * nanos).round() as u64))
}

fn mac(word: &str) -> Option<[u8; 6]> {
    let octets = word.split(':').map(|it| u8::from_str_radix(it, 16).ok());
    octets.collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn number(word: &str) -> Result<f64, String> {
    let whole = |digits, radix| u128::from_str_radix(digits, radix).ok().map(|it| it as f64);
    let value = match word.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => whole(digits, 16),
        Some(("0b" | "0B", digits)) => whole(digits, 2),
        _ => word.parse().ok(),
    };
    match value {
        Some(value) if value < LARGEST_WHOLE as f64 => Ok(value),
        Some(_) => Err("this number is too large; numbers have at most 53 bits".into()),
        None if word.matches('.').count() > 1 => {
            Err(format!("`{word}` is not an address such as 10.0.0.1 or 10.0.0.0/8"))
        }
        None if whole(word, 16).is_some() => Err(format!("write `0x{word}` for hexadecimal")),
        None => Err(format!(
            "`{word}` is not a number such as 42, 0x2a or 1.5, nor a time such as 500ms, 2s or 5min"
        )),
    }
}
