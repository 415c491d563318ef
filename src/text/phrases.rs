//! Pieces of text for a message, a terminal, a file or a shell.

use std::borrow::Cow;

/// Control characters, those that break or reorder a line, and the two that XML forbids.
pub fn steers_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// A TOML string on one line.
pub fn toml_string(text: &str) -> String {
    // JSON's escapes are TOML's too, but it leaves some control characters bare.
    let escaped =
        |c: char| if steers_terminal(c) { format!("\\u{:04X}", u32::from(c)) } else { c.into() };
    serde_json::Value::from(text).to_string().chars().map(escaped).collect()
}

/// Spells out the characters that would steer a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_terminal) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::new();
    for c in text.chars() {
        if steers_terminal(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    Cow::Owned(safe)
}

/// Items separated by commas.
pub fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// At most `most` characters, the last three of them dots if any are left out.
pub fn shortened(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most.saturating_sub(3)).chain("...".chars()).collect(),
        None => text.to_owned(),
    }
}

/// `Too warm` for `too_warm`.
pub fn sentence(name: &str) -> String {
    let mut letters = name.chars().map(|c| if c == '_' { ' ' } else { c });
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// `1 try`, `3 tries`.
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// One word of a command that the user is meant to paste.
pub fn shell_word(word: &str) -> Cow<'_, str> {
    if cfg!(windows) {
        return if word.contains(' ') { format!("\"{word}\"").into() } else { word.into() };
    }
    shlex::try_quote(word).unwrap_or(Cow::Borrowed(word))
}

/// The first and the last of each run of consecutive numbers.
pub fn runs(ascending: impl IntoIterator<Item = u16>) -> Vec<[u16; 2]> {
    let mut runs: Vec<[u16; 2]> = Vec::new();
    for number in ascending {
        match runs.last_mut().filter(|[_, last]| last.checked_add(1) == Some(number)) {
            Some([_, last]) => *last = number,
            None => runs.push([number; 2]),
        }
    }
    runs
}

/// Such as `1-4, 247`.
pub fn ranges(ascending: impl IntoIterator<Item = u16>) -> String {
    list(runs(ascending).into_iter().map(|[first, last]| {
        if first == last { first.to_string() } else { format!("{first}-{last}") }
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_are_spelled_out() {
        assert_eq!(printable("a\x1b[2J\n°C"), "a\\u{1b}[2J\\n°C");
    }
}
