//! What a name, a note or a title gives away that no column has: a scale, an offset, a size, or a
//! code for no value.

use rust_decimal::Decimal;

use super::words::squeezed;
use crate::text;

const SCALE_WORDS: [&str; 12] = [
    "factor",
    "faktor",
    "facteur",
    "gain",
    "scale",
    "scaled",
    "scaling",
    "skalierung",
    "multiplier",
    "divisor",
    "teiler",
    "resolution",
];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Token<'a> {
    Number(&'a str),
    Word(&'a str),
    Mark(&'a str),
}

use Token::{Mark, Number, Word};

fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    loop {
        text = text.trim_start();
        let Some(first) = text.chars().next() else { return tokens };
        let run = |belongs: fn(char) -> bool| text.split(|c| !belongs(c)).next().unwrap_or(text);
        let token = if first.is_ascii_digit() {
            Number(run(|c| c.is_ascii_digit() || ".,".contains(c)).trim_end_matches(['.', ',']))
        } else if first.is_alphabetic() {
            Word(run(char::is_alphanumeric))
        } else {
            Mark(&text[..first.len_utf8()])
        };
        let (Number(own) | Word(own) | Mark(own)) = token;
        text = &text[own.len()..];
        tokens.push(token);
    }
}

/// Whether `test` holds for the tokens from any one on.
fn anywhere(tokens: &[Token], test: impl Fn(&[Token]) -> bool) -> bool {
    (0..tokens.len()).any(|at| test(&tokens[at..]))
}

fn is_power_of_ten(number: &str) -> bool {
    number != "1" && number.trim_matches(['0', '.', ',']) == "1" && !number.starts_with("1.")
}

pub fn is_below_one(number: &str) -> bool {
    let fraction = number.strip_prefix("0.").or(number.strip_prefix("0,"));
    fraction.is_some_and(|digits| digits.parse::<u32>().is_ok_and(|digits| digits > 0))
}

fn has_any(lower: &str, marks: &[&str]) -> bool {
    marks.iter().any(|mark| lower.contains(mark))
}

/// Such as `*10`, `/ 100` and `(0.1V)`.
fn has_factor(lower: &str) -> bool {
    let ends_number = |rest: &str| !rest.starts_with(|c: char| c.is_ascii_digit());
    let is_factor = |(at, _): (usize, &str)| {
        let before = lower[..at].trim_end();
        let is_times = |stem: &str| !stem.ends_with(char::is_alphanumeric);
        ends_number(lower[at + 1..].trim_start_matches('0'))
            && (before.ends_with(['*', '×', '÷', '/'])
                || before.ends_with(" by")
                || before.strip_suffix('x').is_some_and(is_times))
    };
    let is_step = |(at, _): (usize, &str)| {
        let before = lower[..at].strip_suffix('x').unwrap_or(&lower[..at]);
        !before.ends_with(|c: char| c.is_alphanumeric() || c == '.')
            && lower[at + 2..].trim_start_matches('0').strip_prefix('1').is_some_and(ends_number)
    };
    lower.match_indices("10").any(is_factor) || lower.match_indices("0.").any(is_step)
}

/// Such as `tenths` and `gain 10`, which a title would not have by chance.
pub fn names_scale(text: &str) -> bool {
    let lower = text.to_lowercase();
    let is_named = |tokens: &[Token]| match tokens {
        [Word(word), Number(number), ..]
        | [Word(word), Mark("=" | ":") | Word("of" | "is" | "by" | "von"), Number(number), ..] => {
            SCALE_WORDS.contains(word) && (is_power_of_ten(number) || is_below_one(number))
        }
        [Number(number), Word("times" | "fach" | "fache" | "facher"), ..] => {
            is_power_of_ten(number)
        }
        _ => false,
    };
    let marks = [
        "tenth",
        "hundredth",
        "thousandth",
        "zehntel",
        "hundertstel",
        "10倍",
        "100倍",
        "multiplied",
        "multiply by",
        "divided by",
        "divide by",
        "decimal place",
        "nachkomma",
        "位小数",
    ];
    has_any(&lower, &marks) && !lower.contains("no decimal") || anywhere(&tokens(&lower), is_named)
}

pub fn tells_of_scale(text: &str) -> bool {
    let lower = text.to_lowercase();
    let tokens = tokens(&lower);
    let is_one_example = lower.matches('=').count() == 1 && !lower.contains("bit");
    let is_scale = |tokens: &[Token]| match tokens {
        [Number(raw), Mark("="), Number(shown), ..]
        | [Number(raw), Mark("="), Mark("-" | "+"), Number(shown), ..] => {
            is_one_example && raw != shown && *raw != "0"
        }
        [Number(number), Word("x") | Mark("×")]
        | [Number(number), Word("x"), Word(_) | Mark(_), ..] => is_power_of_ten(number),
        [Word("in" | "of"), Number(step), ..] | [Number(step), Mark("°" | "%"), ..] => {
            is_below_one(step)
        }
        // With a decimal comma it may be a list, unless a unit follows.
        [Number(step), Word(unit), ..] => {
            is_below_one(step)
                && is_power_of_ten(step)
                && unit.len() <= 3
                && !["or", "and"].contains(unit)
        }
        _ => false,
    };
    has_factor(&lower) || names_scale(text) || anywhere(&tokens, is_scale)
}

/// Such as `offset -40`, but not `Sensor offset 2` or `offset -5 to 5`.
pub fn tells_of_offset(text: &str) -> bool {
    let is_offset = |tokens: &[Token]| {
        let [Word("offset"), rest @ ..] = tokens else { return false };
        let is_link = |token: &&Token| matches!(token, Mark("=" | ":" | "-" | "+") | Word("of"));
        let links = rest.iter().take_while(is_link).count();
        match rest[links..] {
            [_, Mark("." | "~" | "-" | "…") | Word("to"), Number(_) | Mark(_), ..] => false,
            [Number(number), ..] => links > 0 && number != "0",
            _ => false,
        }
    };
    anywhere(&tokens(&text.to_lowercase()), is_offset)
}

/// Whether it speaks of a value that takes more than one register.
pub fn tells_of_width(text: &str) -> bool {
    let marks = [
        "32bit",
        "64bit",
        "int32",
        "int64",
        "float32",
        "ieee",
        "dword",
        "doubleword",
        "2registers",
        "tworegisters",
        "2words",
        "32位",
    ];
    let lower = text.to_lowercase();
    has_any(&squeezed(text), &marks)
        || matches!(tokens(&lower)[..], [Word("float" | "long" | "real" | "u32" | "s32")])
}

pub fn names_high_byte(name: &str) -> bool {
    has_any(&squeezed(name), &["highbyte", "hibyte", "upperbyte", "high8bit", "高字节", "高8位"])
}

/// The codes with a meaning in words, such as `32767: sensor open`, that no measurement would reach.
pub fn codes_for_no_value(text: &str) -> Vec<(i128, String)> {
    let entry = |part: &str| {
        let (before, meaning) = part.split_once(['=', ':'])?;
        let mut words = before.split_whitespace().rev();
        let code = text::integer(words.next()?)?;
        let ends_range =
            words.next().is_some_and(|word| word == "to" || !word.contains(char::is_alphabetic));
        let is_extreme = [15, 16, 31, 32].iter().any(|bits| (code.abs() - (1 << bits)).abs() < 8)
            || [-999, -9999].contains(&code);
        let is_condition = meaning.trim().starts_with(char::is_alphabetic)
            && !has_any(&meaning.to_lowercase(), &["max", "full"]);
        (is_extreme && is_condition && !ends_range)
            .then(|| (code, text::shortened(meaning.trim(), 80)))
    };
    text.split([';', ',', '(', ')']).filter_map(entry).collect()
}

/// Whether it gives one range twice over, as in `0...1500 (0...150 °C)`.
pub fn restates_range(text: &str) -> bool {
    let size = |token: &Token| match token {
        Number(number) => text::decimal(&number.replace(',', ".")),
        _ => None,
    };
    let sizes: Vec<Decimal> =
        tokens(&text.replace("...", "~").replace("..", "~")).iter().filter_map(size).collect();
    let [low, high, other_low, other_high] = sizes[..] else { return false };
    text.contains(['(', '['])
        && high != other_high
        && !other_high.is_zero()
        && low.checked_mul(other_high) == other_low.checked_mul(high)
}

/// Whether a range such as `0.0~99.9` has steps below 1.
pub fn has_fraction(range: &str) -> bool {
    let is_fraction = |three: &[u8]| matches!(three, [b'0'..=b'9', b'.', b'0'..=b'9']);
    !range.contains(['=', ':']) && range.as_bytes().windows(3).any(is_fraction)
}
