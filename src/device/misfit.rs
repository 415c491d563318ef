//! A valid frame that is not the reply: what does not fit, and the profile key that would take it.

use crate::bus::{Target, UnexpectedReply};
use crate::frame::{EXCEPTION_BIT, Layouts, Message, Quirks, Request, Role};
use crate::text::counted;

const WIDER_TYPE: &str = "The device sent one register more than was asked for, so the read may end in half of a 32-bit value: try `--type u32`, i32 or f32, or that `type` in the profile.";

pub fn advice(misfit: &UnexpectedReply, target: &Target) -> String {
    let UnexpectedReply { sender, pdu, request, .. } = misfit;
    let set = |keys: &str| format!("{keys} under [protocol] in the device's profile");
    if *sender != target.quirks.sender(target.address) {
        let other = if sender.0 == 0 { String::new() } else { format!("Try `-a {sender}`. ") };
        return format!(
            "The wiring is right. {other}If the device always replies from that address, set {}.",
            set(&format!("`reply_address = {sender}`"))
        );
    }
    if let Some(order) = misfit.other_order {
        return format!("Its CRC is in the other byte order: try `--crc-order {order}`.");
    }
    let (asked, came) =
        (request.shape().function(), pdu.first().map_or(0, |code| code & !EXCEPTION_BIT));
    let what = match fitting_quirks(request, pdu) {
        _ if asked != came => {
            format!("The reply has function {came}, not {asked}: it may be another kind of device.")
        }
        Some(quirks) => {
            let changed = [
                (
                    quirks.wide_count != target.quirks.wide_count,
                    "count_bytes",
                    "its byte count takes",
                    if quirks.wide_count { 2 } else { 1 },
                ),
                (
                    quirks.wide_registers != target.quirks.wide_registers,
                    "register_bytes",
                    "each register holds",
                    if quirks.wide_registers { 4 } else { 2 },
                ),
            ];
            let changed = changed.iter().filter(|(differs, ..)| *differs);
            let facts: Vec<_> = changed
                .clone()
                .map(|(_, _, fact, size)| format!("{fact} {}", counted(*size, "byte", "bytes")))
                .collect();
            let keys: Vec<_> =
                changed.map(|(_, key, _, size)| format!("`{key} = {size}`")).collect();
            let keys = format!("{}: set {}.", facts.join(" and "), set(&keys.join(" and ")));
            if is_half_a_value(request, pdu) {
                format!("{WIDER_TYPE} Or else {keys}")
            } else {
                format!("Here {keys}")
            }
        }
        None if request.shape().fits(pdu) => "It does not repeat what was written.".into(),
        None if is_half_a_value(request, pdu) => WIDER_TYPE.into(),
        None => {
            let due = request.shape().longest_frame().saturating_sub(crate::frame::ENVELOPE);
            let length = if due == pdu.len() {
                "The reply has the right length, but starts with other bytes than it should".into()
            } else {
                format!(
                    "The device answered with {} where {due} were expected",
                    counted(pdu.len(), "byte", "bytes")
                )
            };
            let shorter = if matches!(asked, 1..=4) { "Try a shorter read. " } else { "" };
            format!("{length}. {shorter}`raw send` shows any reply.")
        }
    };
    format!("The wiring and the line settings are right. {what}")
}

/// Whether `reply` has exactly one register more than the read `request` asks for.
fn is_half_a_value(request: &Request, reply: &[u8]) -> bool {
    matches!((request.pdu(), reply), (&[3 | 4, _, _, 0, count], &[3 | 4, size, ref data @ ..])
        if usize::from(size) == data.len() && data.len() == 2 * (usize::from(count) + 1))
}

/// The quirks under which `reply` answers the read `request`.
fn fitting_quirks(request: &Request, reply: &[u8]) -> Option<Quirks> {
    let all = [(false, false), (true, false), (false, true), (true, true)];
    let mut all = all.into_iter().map(|(wide_count, wide_registers)| Quirks {
        wide_count,
        wide_registers,
        reply_address: None,
    });
    all.find(|&quirks| {
        let message = Layouts { quirks, ..Layouts::default() }.explain(request.pdu(), Role::Request);
        matches!(message, Message::Read(span) if Request::read_from(span, quirks).shape().fits(reply))
    })
}
