//! Whether a name, a note or a title gives away a scale or an offset that no column has.

use rust_decimal::Decimal;

use super::prose::has_any;
use super::tokens::Token::{self, Mark, Number, Word};
use super::tokens::{anywhere, tokens, without_sign};
use super::words;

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
const SCALE_PHRASES: [&str; 19] = [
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
    "dezimalstelle",
    "geteilt",
    "multiplizier",
    "除以",
    "乘以",
];
const THE_VALUE: [&str; 6] = ["value", "raw", "data", "reading", "wert", "rohwert"];
const STANDS_FOR: [&str; 7] =
    ["means", "corresponds", "represents", "equals", "indicates", "is", "entspricht"];
/// A title with none of these has its number by chance, as in `Model X10`.
const OF_VALUES: [&str; 12] = [
    "all ",
    "alle ",
    "value",
    "werte",
    "reading",
    "unit",
    "°",
    "℃",
    "temperatur",
    "pressures",
    "voltages",
    "currents",
];

fn is_power_of_ten(number: &str) -> bool {
    number != "1" && number.trim_matches(['0', '.', ',']) == "1" && !number.starts_with("1.")
}

fn is_below_one(number: &str) -> bool {
    let fraction = number.strip_prefix("0.").or(number.strip_prefix("0,"));
    fraction.is_some_and(|digits| digits.parse::<u32>().is_ok_and(|digits| digits > 0))
}

fn have_same_digits(one: Decimal, other: Decimal) -> bool {
    let digits = |size: Decimal| size.mantissa().to_string().trim_end_matches('0').to_owned();
    one != other && digits(one) == digits(other)
}

/// In lower case, without a tolerance such as `±0.5`, which is no step.
fn plain(text: &str) -> String {
    let lower = text.to_lowercase().replace("+/-", "±");
    let mut parts = lower.split('±');
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |plain, part| {
        let rest =
            part.trim_start().trim_start_matches(|c: char| c.is_ascii_digit() || ".,".contains(c));
        plain + " " + if part.trim_start().starts_with('0') { rest } else { part }
    })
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
fn names_scale(lower: &str) -> bool {
    let is_named = |before: Option<Token>, tokens: &[Token]| match tokens {
        [Word("durch" | "mal"), Number(number), ..] => is_power_of_ten(number),
        [Word(word), Number(number), ..]
        | [Word(word), Mark("=" | ":") | Word("of" | "is" | "by" | "von"), Number(number), ..] => {
            SCALE_WORDS.contains(word) && (is_power_of_ten(number) || is_below_one(number))
        }
        [Number(number), Word("times" | "fach" | "fache" | "facher"), ..] => {
            is_power_of_ten(number) && before != Some(Word("to"))
        }
        [
            Number("1" | "2" | "3" | "4") | Word("one" | "two" | "three"),
            Word("decimal" | "decimals" | "dp"),
            ..,
        ] => true,
        _ => false,
    };
    has_any(lower, &SCALE_PHRASES) && !lower.contains("no decimal")
        || anywhere(&tokens(lower), is_named)
}

/// Such as `in 0.5 V steps`, `unit: 10 mV` and `value/2`.
fn gives_step(before: Option<Token>, tokens: &[Token]) -> bool {
    match tokens {
        [Number(number), Word("x") | Mark("×")]
        | [Number(number), Word("x"), Word(_) | Mark(_), ..] => is_power_of_ten(number),
        [Word(word), Mark("/" | "*" | "×" | "÷"), Number(number), ..] => {
            THE_VALUE.contains(word) && *number != "1"
        }
        [
            Word("unit" | "units" | "einheit" | "lsb"),
            Mark(":" | "=") | Word("of" | "is"),
            Number(step),
            ..,
        ]
        | [Number(step), Word(_), Word("steps" | "units" | "increments"), ..] => *step != "1",
        [Word("in" | "of"), Number(step), ..] | [Number(step), Mark("°" | "%" | "℃"), ..] => {
            is_below_one(step)
        }
        [Number(step), Word("mv" | "ma" | "ms" | "w" | "wh"), ..] if before == Some(Word("in")) => {
            is_power_of_ten(step)
        }
        // With a decimal comma it may be a list, unless a unit follows.
        [Number(step), Word(unit), ..] => {
            is_below_one(step)
                && is_power_of_ten(step)
                && unit.len() <= 3
                && !["or", "and"].contains(unit)
        }
        _ => false,
    }
}

/// A raw value, what it is shown as, and whether a unit follows.
fn example(tokens: &[Token]) -> Option<(Decimal, Decimal, bool)> {
    let (raw, rest) = match tokens {
        [Number("0"), Word(hex), rest @ ..] if hex.starts_with('x') => {
            (u32::from_str_radix(&hex[1..], 16).ok()?.into(), rest)
        }
        [raw, Word("h"), rest @ ..] | [raw, rest @ ..] => (raw.size()?, rest),
        [] => return None,
    };
    let shown = match rest {
        [Mark("="), Mark(">"), rest @ ..] | [Mark("=" | "→"), rest @ ..] => rest,
        [Word(verb), Word("to"), rest @ ..] | [Word(verb), rest @ ..]
            if STANDS_FOR.contains(verb) =>
        {
            rest
        }
        _ => return None,
    };
    let (shown, after) = without_sign(shown).split_first()?;
    Some((raw, shown.size()?, !matches!(after, [] | [Mark(";" | "," | ")"), ..])))
}

/// Such as `235 = 23.5 °C` and `0 = 0 %, 16384 = 100 %`, but not a code such as `1 = 9600`.
fn gives_example(lower: &str, tokens: &[Token]) -> bool {
    let entries = lower.matches('=').count();
    let shows_scale = |(raw, shown, has_unit): (Decimal, Decimal, bool)| {
        let is_code =
            shown > raw && !have_same_digits(raw, shown) && !(raw == Decimal::ONE && has_unit);
        raw != shown && (raw >= Decimal::TEN || entries <= 1 && !raw.is_zero() && !is_code)
    };
    entries <= 3
        && !lower.contains("bit")
        && anywhere(tokens, |_, rest| example(rest).is_some_and(shows_scale))
}

/// Such as `-40.0 to 120.0`, but not the parameters `01.05-01.08`.
fn is_range_of_fractions(before: Option<Token>, tokens: &[Token]) -> bool {
    let [low @ Number(_), link, rest @ ..] = tokens else { return false };
    let [high @ Number(digits), ..] = without_sign(rest) else { return false };
    let is_padded = digits.starts_with('0') && !is_below_one(digits);
    link.joins_a_range()
        && !is_padded
        && !matches!(before, Some(Mark(".") | Word("version" | "firmware" | "section")))
        && low.size().is_some()
        && high.size().is_some_and(|high| (1..=2).contains(&high.scale()))
}

/// Whether it gives one range twice over, as in `0...1500 (0...150 °C)`.
fn restates_range(lower: &str, tokens: &[Token]) -> bool {
    let sizes: Vec<Decimal> = tokens.iter().filter_map(Token::size).collect();
    let [low, high, other_low, other_high] = sizes[..] else { return false };
    lower.contains(['(', '['])
        && high != other_high
        && !other_high.is_zero()
        && low.checked_mul(other_high) == other_low.checked_mul(high)
}

/// Whether it gives one number twice over, as in `23.5 °C is sent as 235`.
fn restates_number(tokens: &[Token]) -> bool {
    let sizes: Vec<Decimal> = tokens.iter().filter_map(Token::size).take(8).collect();
    let is_raw = |size: &&Decimal| size.scale() == 0 && **size >= Decimal::ONE_HUNDRED;
    sizes
        .iter()
        .filter(|shown| (1..=2).contains(&shown.scale()))
        .any(|shown| sizes.iter().filter(is_raw).any(|raw| raw.mantissa() == shown.mantissa()))
}

pub fn tells_of_scale(text: &str) -> bool {
    let lower = plain(text);
    let tokens = tokens(&lower);
    // Among the meanings of codes, `1 = x10` is one of them.
    let in_other_ways = || {
        has_factor(&lower)
            || names_scale(&lower)
            || is_below_one(text)
            || anywhere(&tokens, gives_step)
            || anywhere(&tokens, is_range_of_fractions)
            || restates_range(&lower, &tokens)
    };
    gives_example(&lower, &tokens)
        || restates_number(&tokens)
        || in_other_ways() && words::meanings(text).is_empty()
}

/// For a title, a footnote or a column's header.
pub fn tells_of_scale_of_all(text: &str) -> bool {
    let lower = plain(text);
    let is_of_values =
        has_any(&lower, &OF_VALUES) && !has_any(&lower, &["version", "rev.", "page"]);
    names_scale(&lower)
        || is_of_values && (has_factor(&lower) || anywhere(&tokens(&lower), gives_step))
}

/// Such as `offset -40` and `value - 40`, but not `Sensor offset 2` or `offset -5 to 5`.
pub fn tells_of_offset(text: &str) -> bool {
    let is_offset = |before: Option<Token>, tokens: &[Token]| {
        let [Word(word), rest @ ..] = tokens else { return false };
        let is_link = |token: &&Token| matches!(token, Mark("=" | ":" | "-" | "+") | Word("of"));
        let links = rest.iter().take_while(is_link).count();
        let stands_alone =
            !matches!(before, Some(Word(word)) if !["with", "raw", "register"].contains(&word));
        let Some((amount, after)) = rest[links..].split_first() else { return false };
        let is_range = matches!(after, [link, Number(_) | Mark(_), ..] if link.joins_a_range());
        let Some(amount) = amount.size().filter(|amount| !amount.is_zero() && !is_range) else {
            return false;
        };
        let is_sum =
            matches!(rest, [Mark("-" | "+"), ..]) && !matches!(after, [Mark("=" | ":"), ..]);
        *word == "offset" && links > 0
            || stands_alone
                && amount >= Decimal::TEN
                && (*word == "offset" || THE_VALUE.contains(word) && is_sum)
    };
    anywhere(&tokens(&text.to_lowercase()), is_offset)
}

/// Whether a range such as `0.0~99.9` has steps below 1.
pub fn has_fraction(range: &str) -> bool {
    let is_fraction = |three: &[u8]| matches!(three, [b'0'..=b'9', b'.', b'0'..=b'9']);
    !range.contains(['=', ':']) && range.as_bytes().windows(3).any(is_fraction)
}
