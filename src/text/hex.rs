//! Bytes as hex, in the forms that people paste.

use crate::error::{Error, Result};

/// `01 03 C4`.
pub fn spaced(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// The same, cut short for a message.
pub fn shortened(bytes: &[u8]) -> String {
    spaced(&bytes[..bytes.len().min(64)]) + if bytes.len() > 64 { " ..." } else { "" }
}

/// Reads `01 03`, `0103`, `0x01,0x03`, `\x01\x03`, `[01][03]` and `<01><03>`.
pub fn parse(text: &str) -> Result<Vec<u8>> {
    let chars: Vec<char> = text.chars().collect();
    let fail = |at: usize, cause: String| {
        Error::invalid(format!("bad hex at position {}: {cause}", at + 1))
            .with_help("write two hex digits for each byte, as in `01 03 00 00 00 02 C4 0B`.")
    };
    let (mut bytes, mut at) = (Vec::new(), 0);
    while let Some(&first) = chars.get(at) {
        if first.is_whitespace() || ",;:-[]<>{}()".contains(first) {
            at += 1;
            continue;
        }
        let prefix_at = |at: usize| matches!(chars.get(at..at + 2), Some(['0' | '\\', 'x' | 'X']));
        let prefixed = prefix_at(at);
        at += if prefixed { 2 } else { 0 };
        let digits: Vec<u8> = (at..chars.len())
            .take_while(|&i| !prefix_at(i))
            .map_while(|i| chars[i].to_digit(16).map(|digit| digit as u8))
            .collect();
        let end = at + digits.len();
        match (chars.get(end), digits.as_slice()) {
            (Some(c), _) if digits.is_empty() || c.is_alphabetic() => {
                return Err(fail(end, format!("`{c}` is not a hex digit")));
            }
            (_, []) => return Err(fail(end, "digits are missing".into())),
            (_, [digit]) if prefixed => bytes.push(*digit),
            _ if digits.len() % 2 == 1 => {
                return Err(fail(end - 1, "an odd number of digits leaves half a byte".into()));
            }
            _ => bytes.extend(digits.chunks(2).map(|pair| pair[0] << 4 | pair[1])),
        }
        at = end;
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pasted_form_gives_the_same_bytes() {
        for form in ["01 0a", "010A", "0x01, 0x0A", "0x1,0xa", "[01][0A]", "<01><0a>", "\\x01\\x0a"]
        {
            assert_eq!(parse(form), Ok(vec![1, 10]), "{form}");
        }
    }

    #[test]
    fn bad_hex_names_its_position() {
        assert!(parse("01 0G").unwrap_err().to_string().contains("position 5"));
        assert!(parse("01 030").unwrap_err().to_string().contains("position 6"));
        assert!(parse("0x").is_err());
    }
}
