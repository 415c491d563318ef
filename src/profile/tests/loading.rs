use std::fmt::Write;

use super::*;

/// Each body follows the two lines of the header.
#[test]
fn each_mistake_is_named_at_its_line() {
    let point = |name: &str, keys: &str| format!("[[point]]\nname = \"{name}\"\n{keys}\n");
    let first = point("a", "address = 0\ntype = \"u32\"");
    for (body, line, words) in [
        (point("a", "adress = 0"), 5, "did you mean `address`"),
        (point("a", "address = 65536"), 5, "out of range"),
        (point("a", "address = -1"), 5, "out of range"),
        (point("a", "address = 65535\ntype = \"f32\""), 5, "out of range"),
        (point("a_{n}", "address = 65533\nrepeat = 4"), 5, "out of range"),
        (first.clone() + &point("b", "address = 1"), 9, "overlaps a"),
        (
            point("a", "address = 0\nbits = [0, 3]") + &point("b", "address = 0\nbits = [3]"),
            9,
            "overlaps a",
        ),
        (first.clone() + &point("a", "address = 2"), 8, "duplicate name"),
        (first.clone() + &point("b", "address = 2\naliases = [\"A\"]"), 10, "duplicate name"),
        (point("a", "address = 0\nmax = \"ceiling\""), 6, "no point `ceiling`"),
        (point("a", "address = 0\nchoices = \"modes\""), 6, "no [lists.modes]"),
        (point("a", "address = 0\nunit_from = \"heat\""), 6, "no `heat`"),
        (point("a", "address = 0\ntype = \"u17\""), 6, "not one of"),
        (point("a", "address = 0\nbits = [9, 16]"), 6, "`bits`"),
        (point("a", "address = 0\nscale = 0"), 4, "cannot be 0"),
        (point("a", "address = 0\nscale = nan"), 6, "not a number"),
        (point("a", "address = 0\nmin = 5\nmax = 1"), 4, "above"),
        (point("a", "address = 0\ntable = \"input\"\naccess = \"rw\""), 4, "cannot be written"),
        (point("Bad Name", "address = 0"), 4, "snake_case"),
        (point("time", "address = 0"), 4, "column of every record"),
        (format!("[protocol]\nmax_read = 1\n{first}"), 6, "one read takes at most 1"),
        (format!("[line]\nsilence = 20\n{first}"), 4, "with a unit"),
        (format!("[lists.x]\n1 = \"on\"\n0x1 = \"one\"\n{first}"), 4, "duplicate code"),
        (format!("[comms]\naddress = \"unit\"\n{first}"), 4, "no point `unit`"),
        (
            format!("{first}[[action]]\nname = \"go\"\naddress = 9\nvalue = 1\ntoggles = \"a\""),
            11,
            "not a switch",
        ),
    ] {
        let error = load(&body).unwrap_err();
        let said = format!("{error} {}", error.help().unwrap_or_default());
        assert!(
            said.starts_with(&format!("test.toml:{line}:")) && said.contains(words),
            "{said}\n{body}"
        );
    }
}

#[test]
fn a_newer_format_is_named_before_its_unknown_keys() {
    let error = Profile::load(&Source::new("new.toml", "format = 2\nname = \"x\"\nfuture = true"))
        .unwrap_err();
    assert!(error.to_string().contains("reads format 1, not 2"), "{error}");
}

#[test]
fn ten_thousand_points_load_and_merge_into_full_reads() {
    let mut body = String::new();
    (0..10_000).for_each(|n| writeln!(body, "[[point]]\nname = \"p{n}\"\naddress = {n}").unwrap());
    let profile = load(&body).unwrap();
    assert_eq!(profile.plan(&profile.ids().collect::<Vec<_>>()).len(), 80);
}

#[test]
fn reads_merge_over_documented_addresses_only() {
    let point = |name, address, access| {
        format!("[[point]]\nname = \"{name}\"\naddress = {address}\naccess = \"{access}\"\n")
    };
    let body =
        [("a", 0, "r"), ("b", 1, "r"), ("c", 2, "r"), ("w", 3, "w"), ("d", 4, "r"), ("e", 6, "r")];
    let profile =
        load(&body.map(|(name, address, access)| point(name, address, access)).concat()).unwrap();
    let plan = profile.plan(&profile.select(&["e", "a", "c", "d"], false).unwrap());
    assert_eq!(
        plan.iter().map(|block| (block.span.start(), block.span.count())).collect::<Vec<_>>(),
        [(0, 3), (4, 1), (6, 1)]
    );
}

#[test]
fn no_truncation_of_a_real_profile_panics() {
    let text = include_str!("../../../profiles/easystart.toml");
    let loaded = (0..text.len())
        .step_by(7)
        .filter_map(|end| Profile::load(&Source::new("cut", text.get(..end)?)).ok());
    assert!(loaded.count() < text.len() / 7);
}
