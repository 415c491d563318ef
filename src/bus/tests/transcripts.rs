//! What goes over the wire, and when, in the usual kinds of trouble.
//!
//! `RTUCTL_UPDATE_GOLDEN=1 cargo test transcripts` writes the file anew, for review as a diff.

use std::fmt::Write;

use super::*;
use crate::testing::paused;
use crate::text::hex::spaced;

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/bus/tests/transcripts.txt");

/// Changes how the right reply to a request, counted from 0, arrives.
type Trouble = fn(usize, Vec<u8>) -> Vec<Step>;

fn after(delay: u64, reply: Vec<u8>) -> Vec<Step> {
    vec![Step::Wait(ms(delay)), Step::Send(reply)]
}

fn damaged(mut reply: Vec<u8>) -> Vec<Step> {
    reply[4] ^= 0x10;
    promptly(reply)
}

/// Only reads of two registers and writes are answered.
fn is_wanted(reply: &[u8]) -> bool {
    matches!(reply[1..3], [3, 4] | [6, _])
}

const TROUBLES: [(&str, Trouble); 12] = [
    ("nothing goes wrong", |_, reply| promptly(reply)),
    ("stray bytes", |_, reply| promptly([&[0], &reply[..], &[0]].concat())),
    ("a reply is lost", |number, reply| if number == 1 { vec![] } else { promptly(reply) }),
    ("a reply is damaged", |number, reply| match number {
        1 => damaged(reply),
        _ => promptly(reply),
    }),
    ("a reply is late", |number, reply| after(if number == 1 { 700 } else { 12 }, reply)),
    ("a reply outlasts every try", |number, reply| {
        after(if number == 1 { 2500 } else { 12 }, reply)
    }),
    ("the device is always slow", |_, reply| after(150, reply)),
    ("the device is dead", |_, _| vec![]),
    ("the device is busy twice", |number, reply| {
        promptly(if number < 2 { sealed(&hex("01 83 06")) } else { reply })
    }),
    ("a write gets no reply", |_, reply| if reply[1] == 6 { vec![] } else { promptly(reply) }),
    ("a reply is lost, and fences are ignored", |number, reply| {
        if number == 1 || !is_wanted(&reply) { vec![] } else { promptly(reply) }
    }),
    ("a reply is damaged, and fences are ignored", |number, reply| match number {
        1 => damaged(reply),
        _ if is_wanted(&reply) => promptly(reply),
        _ => vec![],
    }),
];

/// Three reads whose replies look alike, and a write.
async fn transcript(line: FakeLine) -> String {
    let (mut bus, started) = (line.bus(), Instant::now());
    let target = Target { timeout: ms(300), ..target() };
    let mut events = Vec::new();
    for span in [0x200, 0x204, 0x210].map(|start| holding(start, 2)) {
        let read = read(&mut bus, &target, span).await;
        assert!(read.iter().all(|data| *data == own_addresses(span)));
        events.push((Instant::now(), if read.is_ok() { "= value" } else { "= no value" }.into()));
    }
    let write = Request::write(holding(5, 1), &[0, 9], false);
    let outcome = match bus.write(&target, &write, Urgency::IfAnswering).await {
        Ok(()) => "= written",
        Err(WriteError::NotDone(_)) => "= not written",
        Err(WriteError::Unknown(_)) => "= unknown",
    };
    events.push((Instant::now(), outcome.to_owned()));
    let sent = line.state.lock().unwrap().requests.clone();
    events.extend(sent.iter().map(|(at, frame)| (*at, format!("> {}", spaced(frame)))));
    events.sort();
    events
        .iter()
        .map(|(at, event)| format!("{:6} {event}\n", (*at - started).as_millis()))
        .collect()
}

#[test]
fn the_wire_carries_what_the_golden_transcripts_show() {
    let links = [
        ("serial", None, false),
        ("serial with echo", None, true),
        ("converter", Some(Gateway::Transparent), false),
        ("gateway that retries", Some(Gateway::MBUSD), false),
    ];
    let mut all = String::new();
    for (link, gateway, echo) in links {
        for (name, trouble) in TROUBLES {
            let text =
                paused(async { transcript(line(trouble).echoing(echo).behind(gateway)).await });
            writeln!(all, "# {link}: {name}\n{text}").unwrap();
        }
    }
    if std::env::var_os("RTUCTL_UPDATE_GOLDEN").is_some() {
        std::fs::write(GOLDEN, &all).unwrap();
    }
    let golden = std::fs::read_to_string(GOLDEN).unwrap().replace("\r\n", "\n");
    for (found, expected) in all.split("\n\n").zip(golden.split("\n\n")) {
        assert!(found == expected, "now:\n{found}\n\nbefore:\n{expected}");
    }
    assert_eq!(all.len(), golden.len());
}
