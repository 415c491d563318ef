mod gateways;
mod line;
mod other_master;
mod properties;
mod transcripts;
mod world;

use tokio::time::Instant;

use super::*;
use crate::frame::{Address, ByteFunctions, CrcOrder, Layouts, LineSettings, Request, Span, Table};
use crate::testing::gateway::Gateway;
use crate::testing::{FakeLine, Step, hex, ms, promptly, sealed};

fn holding(start: u16, count: usize) -> Span {
    Span::new(Table::Holding, start, count).unwrap()
}

fn target() -> Target {
    Target {
        harmless: holding(0, 4).beginnings(),
        ..Target::new(Address(1), LineSettings::default(), ms(100))
    }
}

async fn read(bus: &mut Bus, target: &Target, span: Span) -> Result<Vec<u8>, BusError> {
    bus.read(target, span, Patience::default()).await
}

/// Each register holds its own address, so a value shows which request it answers.
fn own_addresses(span: Span) -> Vec<u8> {
    (span.start()..=span.last()).flat_map(u16::to_be_bytes).collect()
}

fn honest(request: &[u8]) -> Vec<u8> {
    match request[1] {
        3 => {
            let span = holding(u16::from_be_bytes([request[2], request[3]]), request[5].into());
            sealed(&[vec![request[0], 3, request[5] * 2], own_addresses(span)].concat())
        }
        6 => request.to_vec(),
        function => sealed(&[request[0], function | 0x80, 1]),
    }
}

/// A line on which `spoil` decides how the honest reply to each request, counted from 0, arrives.
fn line(mut spoil: impl FnMut(usize, Vec<u8>) -> Vec<Step> + Send + 'static) -> FakeLine {
    let mut numbers = 0..;
    FakeLine::new(move |request, _| spoil(numbers.next().unwrap(), honest(request)))
}

async fn reads_right(line: &FakeLine) {
    let (mut bus, target) = (line.bus(), target());
    for start in [0x200, 0x204, 0x210, 0x214] {
        assert_eq!(
            read(&mut bus, &target, holding(start, 4)).await,
            Ok(own_addresses(holding(start, 4)))
        );
    }
}

async fn error_on(line: &FakeLine) -> ReplyError {
    match read(&mut line.bus(), &target(), holding(0x200, 4)).await {
        Err(BusError::NoReply { reply_error, tries: 3, .. }) => reply_error,
        other => panic!("{other:?}"),
    }
}
