//! The ways in which a name says that its row is half of a value.

use std::ops::Range;

use super::words::squeezed;

#[derive(Debug)]
pub struct Half {
    /// The name without its words for a half.
    pub title: String,
    pub is_high: bool,
    /// It says outright that it is a word of a larger number.
    pub is_outright: bool,
    /// A bare "high" or "low", which names a limit as often as a half.
    pub is_vague: bool,
}

impl Half {
    pub fn completes(&self, other: &Self) -> bool {
        !self.is_vague
            && self.is_high != other.is_high
            && squeezed(&self.title) == squeezed(&other.title)
    }
}

const CHINESE: [(&str, &str); 4] =
    [("字节", "byte"), ("16位", "word"), ("字", "word"), ("位", "part")];
const OF_A_WORD: [&str; 4] = ["word", "16", "16bit", "16bits"];
const OF_A_PART: [&str; 6] = ["bit", "bits", "byte", "part", "register", "reg"];
/// "Alarm high" and "Alarm low" are two values.
const OF_A_LIMIT: [&str; 8] =
    ["alarm", "limit", "lim", "threshold", "set", "setpoint", "warning", "trip"];

/// Each word in lower case, with its place. `Pac1H` and `EnergyHigh` are two.
fn placed_words(name: &str) -> Vec<(String, Range<usize>)> {
    let (mut words, mut before) = (Vec::<(String, Range<usize>)>::new(), ' ');
    for (at, c) in name.char_indices() {
        let end = at + c.len_utf8();
        let is_suffix = "hlHL".contains(c)
            && before.is_ascii_digit()
            && !name[end..].starts_with(char::is_alphanumeric)
            && words.last().is_some_and(|(word, _)| word.starts_with(char::is_alphabetic));
        let begins =
            !before.is_alphanumeric() || c.is_uppercase() && before.is_lowercase() || is_suffix;
        match words.last_mut().filter(|_| !begins) {
            _ if !c.is_alphanumeric() => {}
            Some((word, place)) => {
                word.extend(c.to_lowercase());
                place.end = end;
            }
            None => words.push((c.to_lowercase().collect(), at..end)),
        }
        before = c;
    }
    words
}

fn without(name: &str, part: Range<usize>) -> String {
    let is_filler = |c: char| " _-,:.".contains(c);
    let (before, after) = (name[..part.start].trim_end(), name[part.end..].trim_start());
    let bracketed = before.strip_suffix(['(', '[']).zip(after.strip_prefix([')', ']']));
    let (before, after) = bracketed.unwrap_or((before, after));
    let after = after.trim_start_matches(is_filler).trim_start_matches("of ");
    format!("{} {after}", before.trim_end_matches(is_filler)).trim().to_owned()
}

pub fn in_name(name: &str) -> Option<Half> {
    let name = CHINESE.iter().fold(name.to_owned(), |name, (size, english)| {
        name.replace(&format!("高{size}"), &format!(" high {english} "))
            .replace(&format!("低{size}"), &format!(" low {english} "))
    });
    let words = placed_words(&name);
    let has = |any: &[&str]| words.iter().any(|(word, _)| any.contains(&&word[..]));
    let half_at = |at: usize| {
        let (word, place) = &words[at];
        let sizes = words[at + 1..].iter().take_while(|(word, _)| {
            OF_A_WORD.contains(&&word[..]) || OF_A_PART.contains(&&word[..])
        });
        let is_outright = word.ends_with("sw")
            || word.ends_with("word")
            || sizes.clone().any(|(word, _)| OF_A_WORD.contains(&&word[..]));
        let end = sizes.last().map_or(place.end, |(_, last)| last.end);
        let rest = name[end..].trim_start_matches([' ', '_']);
        let is_marked = end > place.end || rest.starts_with(')');
        // Only a unit may follow a bare letter.
        let is_last = is_marked || rest.is_empty() || rest.starts_with(['(', '[']);
        let is_vague =
            !is_outright && !is_marked && ["high", "upper", "low", "lower"].contains(&&word[..]);
        let is_high = match word.trim_end_matches("word") {
            _ if !is_outright && (has(&OF_A_LIMIT) || !is_last) => return None,
            _ if rest.to_lowercase().starts_with("first") => return None,
            "h" | "hi" | "high" | "upper" | "msb" | "msw" => true,
            "l" | "lo" | "low" | "lower" | "lsb" | "lsw" => false,
            _ => return None,
        };
        Some(Half { title: without(&name, place.start..end), is_high, is_outright, is_vague })
    };
    (0..words.len()).filter_map(half_at).max_by_key(|half| half.is_outright)
}

pub fn names_high_byte(name: &str) -> bool {
    let name = squeezed(name);
    ["highbyte", "hibyte", "upperbyte", "high8bit", "高字节", "高8位"]
        .iter()
        .any(|mark| name.contains(mark))
}
