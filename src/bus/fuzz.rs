//! Fuzz targets: the bus, with any bytes for its replies and any text for the last holder's note.

use std::time::Duration;

use tokio::time::Instant;

use super::link::Link;
use super::machine::{Action, Input, Job, Machine, Mode, Note, Patience, SecondMaster};
use super::target::Target;
use crate::frame::{self, Address, CrcOrder, Identity, LineSettings, Request, Span, Table};

const MOST_STEPS: usize = 100_000;

/// A byte gives the length of each burst, and its top bit adds a CRC. Each job must end, with a reply of its own shape.
fn play(link: Link, note: Option<Note>, mut bursts: &[u8]) {
    let mut now = Instant::now();
    let mut machine =
        Machine::new(now, ("fuzz".into(), link), SecondMaster::SendAnyway, Default::default());
    machine.handle(now, Input::Turn(note));
    let target = Target::new(Address(1), LineSettings::default(), Duration::from_millis(100));
    let span = Span::single(Table::Holding, 0);
    let jobs = [
        (Mode::Read, Request::read(span)),
        (Mode::Write, Request::write(span, &[0, 1], false)),
        (Mode::Read, Identity::request(0)),
    ];
    'jobs: for (mode, request) in jobs {
        let mut action = machine.handle(
            now,
            Input::Start(Job::new(mode, &target, &request, Patience::default()).into()),
        );
        let mut burst;
        for _ in 0..MOST_STEPS {
            let input = match action {
                Action::Open(settings) => Input::Opened(settings, &[]),
                Action::HangUp => Input::ClosedByUs,
                Action::Send(_) => Input::Sent,
                Action::Listen { until, .. } => {
                    let (&head, rest) = bursts.split_first().unwrap_or((&0, &[]));
                    let (bytes, after) = rest.split_at(rest.len().min((head & 0x7F).into()));
                    bursts = after;
                    burst = match bytes.split_first().filter(|_| head >= 0x80) {
                        Some((&address, pdu)) => {
                            frame::seal(Address(address), pdu, CrcOrder::Little)
                        }
                        None => bytes.to_vec(),
                    };
                    now = if burst.is_empty() {
                        now.max(until.at())
                    } else {
                        now + Duration::from_millis(1)
                    };
                    if burst.is_empty() { Input::Deadline } else { Input::Bytes(&burst) }
                }
                Action::Done(reply) => {
                    assert!(
                        reply.iter().all(|pdu| request.shape().is_answered_by(pdu)),
                        "{reply:?}"
                    );
                    continue 'jobs;
                }
            };
            action = machine.handle(now, input);
        }
        panic!("the job never ends");
    }
    let _ = serde_json::to_string(&machine.note(now));
}

/// On a serial line.
pub fn rtu_replies(input: &[u8]) {
    play(Link::SERIAL, None, input);
}

/// Behind a Modbus TCP gateway.
pub fn tcp_replies(input: &[u8]) {
    play(Link::MODBUS_TCP, None, input);
}

/// The note is the first line, and replies follow it.
pub fn hand_over_note(input: &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    if let Some(note) = parts.next().and_then(|text| serde_json::from_slice(text).ok()) {
        play(Link::SERIAL, Some(note), parts.next().unwrap_or_default());
    }
}
