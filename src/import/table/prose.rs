//! What a name or a note gives away of a value's coding: its size, its sign, or a code for no value.

use super::tokens::Token::{self, Mark, Number, Word};
use super::tokens::{anywhere, tokens};
use super::words::squeezed;
use crate::text;

pub fn has_any(lower: &str, marks: &[&str]) -> bool {
    marks.iter().any(|mark| lower.contains(mark))
}

/// Such as `two's complement` and `negative = export`, but not `Negative sequence voltage`.
pub fn tells_of_sign(text: &str) -> bool {
    let is_sign = |before: Option<Token>, tokens: &[Token]| match tokens {
        _ if matches!(before, Some(Word("no" | "not" | "non" | "un") | Mark("-"))) => false,
        [Word("signed" | "vorzeichenbehaftet"), ..] | [Word("s"), Word("complement"), ..] => true,
        [
            Word("negative"),
            Mark("=" | ":") | Word("means" | "when" | "if" | "value" | "values"),
            ..,
        ] => true,
        _ => false,
    };
    has_any(text, &["有符号", "补码"]) || anywhere(&tokens(&text.to_lowercase()), is_sign)
}

pub fn tells_of_float(text: &str) -> bool {
    let lower = text.to_lowercase();
    // A battery has a float voltage.
    let is_type = |_: Option<Token>, tokens: &[Token]| {
        matches!(tokens, [Word("float")] | [Word("float"), Mark(_) | Number("32"), ..])
    };
    has_any(&squeezed(text), &["ieee", "float32", "floatingpoint", "浮点"])
        || anywhere(&tokens(&lower), is_type)
}

/// Whether a high word counts in tens, as in `high * 10000 + low`.
pub fn tells_of_decimal_words(text: &str) -> bool {
    let lower = text.to_lowercase();
    lower.contains("bcd") || lower.contains('+') && lower.contains("100") || lower.contains("999")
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
