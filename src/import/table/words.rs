//! Cells that hold a word: a table, an access, an order, or a list of meanings.

use crate::frame::Table;
use crate::profile::{Access, ByteOrder};
use crate::text;

/// In lower case, with nothing but its letters and digits.
pub fn squeezed(cell: &str) -> String {
    cell.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn is_blank(cell: &str) -> bool {
    !cell.contains(char::is_alphanumeric) && !cell.contains(['%', '°', '‰', '?', '℃', '℉'])
        || ["na", "none", "null"].contains(&&squeezed(cell)[..]) && cell != "nA"
}

pub fn is_reserved(name: &str) -> bool {
    let word = squeezed(name);
    ["reserved", "reserve", "reserviert", "spare", "unused", "notused", "pad", "保留"]
        .contains(&word.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// The table that a title or a sheet's name speaks of, if it speaks of one alone.
pub fn table_in_title(title: &str) -> Option<Table> {
    table_by_name(&squeezed(title)).or_else(|| {
        let lower = title.to_lowercase();
        let (_, codes) = ["function", "funktion", "fc", "功能码"]
            .iter()
            .find_map(|mark| lower.split_once(mark))?;
        let codes = codes.trim_start_matches(|c: char| " :=scode".contains(c));
        // A bare digit may count the functions of the device.
        let is_code = codes.starts_with('0')
            || lower.contains("code")
            || lower.contains("fc")
            || lower.contains('(');
        functions(codes)
            .filter(|_| is_code && codes.starts_with(|c: char| c.is_ascii_digit()))
            .map(|(table, _)| table)
    })
}

fn table_by_name(title: &str) -> Option<Table> {
    let marks = [
        ("holding", Table::Holding),
        ("inputreg", Table::Input),
        ("coil", Table::Coil),
        ("discreteinput", Table::Discrete),
    ];
    // A fan coil is no table.
    let is_meant = |mark: &str| {
        title.contains(mark)
            && (mark != "coil"
                || title.starts_with("coils")
                || ["coil", "coilstatus"].contains(&title))
            && (mark != "holding" || title.contains("holdingreg") || title == mark)
    };
    let mut named = marks.into_iter().filter(|(mark, _)| is_meant(mark));
    named
        .next()
        .filter(|_| {
            named.next().is_none() && !(title.contains("holding") && title.contains("input"))
        })
        .map(|(_, table)| table)
}

pub fn table(cell: &str) -> Option<Table> {
    match &squeezed(cell)[..] {
        "holding" | "hr" | "hreg" | "4x" | "4xxxx" | "halteregister" | "holdings" => {
            Some(Table::Holding)
        }
        "input" | "ir" | "ireg" | "3x" | "3xxxx" | "eingangsregister" => Some(Table::Input),
        "coil" | "coils" | "0x" | "0xxxx" | "co" => Some(Table::Coil),
        "discrete" | "di" | "1x" | "1xxxx" | "inputstatus" => Some(Table::Discrete),
        other => table_by_name(other),
    }
}

/// Codes such as `03/06/16` or `0x04`: their table, and the access that they give.
pub fn functions(cell: &str) -> Option<(Table, Access)> {
    let lower = cell.to_lowercase();
    let words = lower
        .split(|c: char| !c.is_ascii_alphanumeric())
        .map(|word| word.trim_start_matches("fc").trim_end_matches('h'));
    let codes: Vec<i128> = words.filter_map(text::integer).collect();
    let has = |wanted: &[i128]| codes.iter().any(|code| wanted.contains(code));
    let tables = [
        (3, Table::Holding, &[6, 10, 16][..]),
        (4, Table::Input, &[]),
        (1, Table::Coil, &[5, 15]),
        (2, Table::Discrete, &[]),
    ];
    let read = tables.iter().find(|(read, ..)| has(&[*read])).map(|(_, table, writes)| {
        (*table, if has(writes) { Access::ReadWrite } else { Access::Read })
    });
    read.or_else(|| {
        tables.iter().find(|(.., writes)| has(writes)).map(|(_, table, _)| (*table, Access::Write))
    })
}

pub fn access(cell: &str) -> Option<Access> {
    match &squeezed(cell)[..] {
        "r" | "ro" | "read" | "readonly" | "lesen" | "只读" => Some(Access::Read),
        "rw" | "wr" | "readwrite" | "readandwrite" | "lesenschreiben" | "读写" => {
            Some(Access::ReadWrite)
        }
        "w" | "wo" | "writeonly" | "write" | "只写" => Some(Access::Write),
        _ => None,
    }
}

pub fn yes_or_no(cell: &str) -> Option<bool> {
    match &squeezed(cell)[..] {
        "yes" | "y" | "true" | "1" | "x" | "ja" | "wahr" => Some(true),
        "no" | "n" | "false" | "0" | "nein" | "falsch" => Some(false),
        _ => None,
    }
}

/// Whether it says "signed".
pub fn sign(cell: &str) -> Option<bool> {
    match &squeezed(cell)[..] {
        "signed" | "s" => Some(true),
        "unsigned" | "u" => Some(false),
        _ => yes_or_no(cell),
    }
}

/// A bare "little endian" is left out: some mean the words by it, and some the bytes too.
pub fn order(cell: &str) -> Option<ByteOrder> {
    match &squeezed(cell)[..] {
        "abcd" | "ab" | "abcdefgh" | "be" | "big" | "bigendian" | "bebe" | "mswfirst"
        | "highwordfirst" | "hilo" | "highlow" => Some(ByteOrder::Abcd),
        "cdab" | "ghefcdab" | "sw" | "bele" | "wordswap" | "wordswapped" | "swapwords"
        | "lswfirst" | "lowwordfirst" | "lohi" | "lowhigh" => Some(ByteOrder::Cdab),
        "badc" | "ba" | "badcfehg" | "sb" | "lebe" | "byteswap" | "byteswapped" => {
            Some(ByteOrder::Badc)
        }
        "dcba" | "hgfedcba" | "lele" => Some(ByteOrder::Dcba),
        _ => None,
    }
}

/// `0=Off; 1=On`, or the same as a JSON object. Empty for anything else.
pub fn meanings(cell: &str) -> Vec<(i128, String)> {
    let pairs: Vec<(String, String)> =
        match serde_json::from_str::<std::collections::BTreeMap<String, String>>(cell) {
            Ok(object) => object.into_iter().collect(),
            Err(_) => {
                let parts = cell.split([';', ',']).filter(|part| !part.trim().is_empty());
                let pair = |part: &str| {
                    part.split_once(['=', ':'])
                        .map(|(code, meaning)| (code.to_owned(), meaning.to_owned()))
                };
                parts.map(pair).collect::<Option<_>>().unwrap_or_default()
            }
        };
    let entry = |(code, meaning): (String, String)| {
        let code = text::integer(&code)
            .filter(|code| code.abs() < 1 << 32 && !meaning.contains(['=', ':']))?;
        Some((code, text::shortened(meaning.trim(), 80)))
    };
    let mut entries: Vec<_> =
        pairs.into_iter().map(entry).collect::<Option<_>>().unwrap_or_default();
    entries.sort();
    let is_list = entries.len() > 1 && entries.windows(2).all(|pair| pair[0].0 != pair[1].0);
    if is_list { entries } else { Vec::new() }
}

/// The codes with a meaning in words, such as `32767: sensor open`, that no measurement would reach.
pub fn codes_for_no_value(cell: &str) -> Vec<(i128, String)> {
    let entry = |part: &str| {
        let (code, meaning) = part.split_once(['=', ':'])?;
        let (code, meaning) = (text::integer(code)?, meaning.trim());
        let is_extreme = [15, 16, 31, 32].iter().any(|bits| (code.abs() - (1 << bits)).abs() < 8)
            || [-999, -9999].contains(&code);
        (is_extreme && meaning.starts_with(char::is_alphabetic))
            .then(|| (code, text::shortened(meaning, 80)))
    };
    cell.split([';', ',', '(', ')']).filter_map(entry).collect()
}
