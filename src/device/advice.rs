//! A failed exchange in the user's terms, with what to try next.

use std::time::Duration;

use super::misfit;
use super::model::Device;
use crate::bus::{Bus, BusError, Crc, ReplyError, Target};
use crate::error::{Error, ErrorKind, Reason};
use crate::frame::{CrcOrder, Exception, Message, Request, Role, Span, Table};
use crate::profile::{Profile, layouts_of};
use crate::text::{counted, list, shell_word};
use crate::transport::{self, PortName};

/// A device that falls silent this soon after a reply may have been asked again too quickly.
const JUST_ANSWERED: Duration = Duration::from_secs(15);

pub fn explain(error: BusError, bus: &Bus, target: &Target, profile: Option<&Profile>) -> Error {
    let (name, port) = (profile.map_or("the device", |profile| &profile.name), bus.port());
    let who = format!("{name} at address {}", target.address);
    match error {
        BusError::Port(lost) => lost.into(),
        BusError::Refused(exception, request) => {
            let error = refusal(&who, exception, &request, profile);
            let may_be_forbidden = exception == Exception::FUNCTION
                && bus.is_modbus_tcp()
                && !layouts_of(profile).is_read(request.pdu());
            let help = format!(
                "a gateway may forbid writes, as `rtuctl serve` does without --allow-writes. Otherwise {}",
                error.help().unwrap_or_default()
            );
            error.with_any_help(may_be_forbidden.then_some(help))
        }
        BusError::NoReply { reply_error, tries, request } => {
            let line = if port.is_gateway() { String::new() } else { format!("{}, ", target.line) };
            let tries = counted(tries as usize, "try", "tries");
            let (reason, kind) = match bus.heard_at(target) {
                _ if reply_error.is_garbled() => (Reason::Garbled, ErrorKind::BadFrame),
                _ if reply_error == ReplyError::Late => (Reason::RepliedLate, ErrorKind::Timeout),
                Some(_) => (Reason::FellSilent, ErrorKind::Timeout),
                None => (Reason::NeverAnswered, ErrorKind::Timeout),
            };
            let help = if reason == Reason::FellSilent && reply_error.is_absence() {
                after_answers(&request, bus, target, profile)
            } else {
                remedy(&reply_error, bus, target, profile)
            };
            Error::new(kind, format!("{reason} from {who} ({port}, {line}{tries})"))
                .with_help(help)
                .because(reason)
        }
    }
}

/// For a read that went unanswered although the device answers others.
pub(super) fn ignored(device: &Device, span: Span) -> Error {
    let (name, target) = (&device.profile.name, &device.target);
    let message = format!("no reply from {name} at address {} to a read of {span}", target.address);
    let help = format!(
        "it answers other reads, so the wiring is right. It may lack this register: check the address in its manual. {}",
        haste(target)
    );
    Error::new(ErrorKind::Timeout, message).with_help(help).because(Reason::Ignored)
}

fn haste(target: &Target) -> String {
    let flag = if target.gap.is_some() { "a longer --gap" } else { "--gap 500ms" };
    format!("Some devices need a pause between requests: try {flag}.")
}

/// The device has answered, so its address and the line settings are right, and so are A and B.
fn after_answers(
    request: &Request,
    bus: &Bus,
    target: &Target,
    profile: Option<&Profile>,
) -> String {
    let mut help =
        format!("it answered earlier, but not the request {}.", purpose(request, profile));
    if bus.heard_at(target).is_some_and(|at| at.elapsed() < JUST_ANSWERED + target.timeout * 4) {
        help += &format!(" It may ignore that request. {}", haste(target));
    }
    help += " If it stays silent, check its power and its cable.";
    help.extend(other_programs(bus.port()).map(|suspicion| format!(" {suspicion}")));
    help
}

/// `to read holding 5`.
fn purpose(request: &Request, profile: Option<&Profile>) -> String {
    match layouts_of(profile).explain(request.pdu(), Role::Request) {
        Message::Read(span) => format!("to read {span}"),
        Message::Write(span, _) => format!("to write {span}"),
        _ => format!("to run function {}", request.shape().function()),
    }
}

/// Names the programs that have the port open, and so may take the replies.
pub fn other_programs(port: &PortName) -> Option<String> {
    let PortName::Serial(name) = port else { return None };
    let mut users = transport::other_users(name);
    // One that waits for its turn keeps the port open, and reads nothing.
    users.retain(|user| !user.starts_with("rtuctl "));
    (!users.is_empty())
        .then(|| format!("The port is also open in {}, which may take the replies.", list(users)))
}

/// Says, once, that the device turned out to use another CRC order than `presumed`.
pub fn crc_notice(
    name: &str,
    target: &Target,
    found: Crc,
    presumed: &mut Option<CrcOrder>,
) -> Option<String> {
    let (Crc::Known(order), Some(presumed)) = (found, presumed) else { return None };
    let first =
        if order == CrcOrder::Little { "low byte first, the standard" } else { "high byte first" };
    let (address, word) = (target.address, order.name());
    (std::mem::replace(presumed, order) != order)
        .then(|| format!("{name} at address {address} answers in CRC order {word} ({first}). `--crc-order {word}` saves a try."))
}

fn remedy(
    reply_error: &ReplyError,
    bus: &Bus,
    target: &Target,
    profile: Option<&Profile>,
) -> String {
    let port = shell_word(&bus.port().to_string()).into_owned();
    let device = profile.map(|profile| format!(" -d {}", shell_word(&profile.handle)));
    let scan = format!("`rtuctl scan{} -p {port}`", device.unwrap_or_default());
    let step = match (reply_error, bus.port()) {
        (ReplyError::Silence, PortName::ModbusTcp(at)) => {
            return format!("the server took the connection and sent nothing. Check the device's address, raise --timeout, or if it is a transparent converter use rtu-tcp://{at}.");
        }
        (ReplyError::Silence, PortName::RtuOverTcp(at)) => {
            format!("Check the converter's line settings and wiring, or run {scan}. If it speaks Modbus TCP, use tcp://{at}.")
        }
        (ReplyError::Silence | ReplyError::OnlyEcho, _) => format!("Check power and swap A and B, or run {scan}."),
        (ReplyError::HungUp | ReplyError::Greeting(_), _) => "Check that the gateway accepts another connection.".into(),
        (ReplyError::GatewayGaveUp, _) => format!("Check the gateway's line settings and wiring, or run {scan}."),
        (ReplyError::OtherTraffic, _) => format!("The wiring is right. Check the address, or run {scan}."),
        (ReplyError::Garbage, _) if bus.heard_at(target).is_some() => "It has answered before, so check termination and shielding.".into(),
        (ReplyError::Garbage, PortName::RtuOverTcp(at)) => format!("Check the converter's baud rate and parity. If it speaks Modbus TCP, use tcp://{at}."),
        (ReplyError::Garbage, _) => format!("The baud rate or parity may be wrong, or A and B swapped: run {scan}."),
        (ReplyError::NeverQuiet, _) => format!("Listen for another master with `rtuctl sniff -p {port}`, check the line's bias, then run {scan}."),
        (ReplyError::BadHeader(_), _) => "Check the port number, and for a transparent converter use rtu-tcp://.".into(),
        (ReplyError::OtherTransaction(..), _) => "The server must repeat a request's transaction id. Look for a firmware update, or set it to pass RTU frames and use rtu-tcp://.".into(),
        (ReplyError::OtherMaster, _) => "Try again, or read what the other master asks for with --listen-only.".into(),
        (ReplyError::Late, _) => "Try again, and raise --timeout if this recurs.".into(),
        (ReplyError::OtherAddress(frame) | ReplyError::WrongShape(frame), _) => misfit::advice(frame, target),
        (ReplyError::BadCrc, _) => format!("Check termination and shielding. Two devices on one address look like this too: run {scan}."),
    };
    let mut help = format!("{reply_error}. {step}");
    if let (ReplyError::Silence | ReplyError::OnlyEcho, Some(line)) =
        (reply_error, profile.map(|profile| &profile.line))
    {
        if line.crc_fallback && !target.crc.is_open() && bus.slowest(target).is_none() {
            help.push_str(" Leave out --crc-order to try both orders.");
        }
        help.extend(line.no_reply_hint.iter().map(|hint| format!(" {hint}")));
    }
    if !matches!(reply_error, ReplyError::WrongShape(_) | ReplyError::Late) {
        help.extend(other_programs(bus.port()).map(|suspicion| format!(" {suspicion}")));
    }
    help
}

/// Many devices have only one of two functions that do much the same.
fn other_function(refused: u8) -> &'static str {
    match refused {
        1 => "try table discrete.",
        2 => "try table coil.",
        3 => "try table input.",
        4 => "try table holding.",
        5 => "try --function 15.",
        6 => "try --function 16.",
        15 => "try --function 5, one address at a time.",
        16 => "try --function 6, one address at a time.",
        _ => "the device's manual lists the functions that it has.",
    }
}

fn refusal(who: &str, exception: Exception, request: &Request, profile: Option<&Profile>) -> Error {
    let meaning = profile
        .map_or_else(|| exception.meaning(), |profile| profile.protocol.meaning_of(exception));
    let what = purpose(request, profile);
    let numbered = match layouts_of(profile).explain(request.pdu(), Role::Request) {
        Message::Read(span) | Message::Write(span, _) if profile.is_some() => modicon_hint(span),
        _ => None,
    };
    let help = match (exception, profile) {
        (Exception::FUNCTION | Exception::ADDRESS, Some(_)) => Some(
            "it may be another kind of device, or other firmware: `rtuctl scan` names what it knows.",
        ),
        (Exception::FUNCTION, None) => Some(other_function(request.shape().function())),
        (Exception::ADDRESS, None) => Some(
            "ADDRESS is the one on the wire, which is often one less than a manual's register number. `rtuctl explore` finds the addresses that the device has.",
        ),
        (Exception::VALUE, _) => {
            Some("check the value, or the count, against the device's manual.")
        }
        (Exception::BUSY, _)
            if profile.is_none_or(|profile| profile.protocol.is_standard(exception)) =>
        {
            Some(
                "try again in a moment. A read is repeated for as long as --timeout; a write never is.",
            )
        }
        _ => None,
    };
    Error::new(
        ErrorKind::Exception,
        format!("{who} refused {what}: exception {} ({meaning})", exception.0),
    )
    .with_exception(exception.0)
    .because(Reason::Refused(exception.0, meaning))
    .with_any_help(help.map(Into::into))
    .with_any_help(numbered.filter(|_| [Exception::ADDRESS, Exception::VALUE].contains(&exception)))
}

fn modicon_hint(span: Span) -> Option<String> {
    let tables = [Table::Holding, Table::Input, Table::Discrete].into_iter();
    let mut tables = tables.filter(|table| table.holds_bits() == span.table().holds_bits());
    let (table, address) =
        tables.find_map(|table| Some((table, table.modicon_address(span.start().into())?)))?;
    Some(format!(
        "{} looks like a Modicon number, which is address {address} on the wire. A profile then needs `table = \"{}\"` and `address = {address}`.",
        span.start(),
        table.name()
    ))
}
