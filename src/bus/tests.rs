use proptest::collection::vec;
use proptest::prelude::*;
use tokio::time::Instant;

use super::*;
use crate::frame::{Address, ByteFunctions, CrcOrder, Layouts, Table};
use crate::testing::{FakeLine, Step, hex, ms, paused, promptly, sealed, seeded};

fn holding(start: u16, count: usize) -> Span {
    Span::new(Table::Holding, start, count).unwrap()
}

fn target() -> Target {
    let fences = fences_from((1..=4).map(|count| holding(0, count)));
    Target { timeout: ms(100), fences, ..Target::new(Address(1), LineSettings::default()) }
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
    let (mut bus, mut target) = (line.bus(), target());
    for start in [0x200, 0x204, 0x210, 0x214] {
        assert_eq!(
            bus.read(&mut target, holding(start, 4)).await,
            Ok(own_addresses(holding(start, 4)))
        );
    }
}

async fn trouble_on(line: &FakeLine) -> Trouble {
    match line.bus().read(&mut target(), holding(0x200, 4)).await {
        Err(BusError::NoReply { trouble, tries: 3 }) => trouble,
        other => panic!("{other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_inside_a_reply_does_not_end_it() {
    let bursts = line(|_, reply| {
        reply.chunks(5).flat_map(|burst| [Step::Wait(ms(16)), Step::Send(burst.into())]).collect()
    });
    reads_right(&bursts).await;
    assert_eq!(bursts.requests().len(), 4);
}

#[tokio::test(start_paused = true)]
async fn echo_stray_bytes_and_strangers_cost_no_retry() {
    let stranger = sealed(&hex("09 03 08 11 11 22 22 33 33 44 44"));
    let too_short = sealed(&hex("01 03 02 55 55"));
    for before in [vec![], vec![0], vec![1, 3], stranger, too_short] {
        for echo in [false, true] {
            let before = before.clone();
            let line =
                line(move |_, reply| promptly([&before[..], &reply, &[0]].concat())).echoing(echo);
            reads_right(&line).await;
            assert_eq!(line.requests().len(), 4);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_or_lost_reply_is_asked_for_again() {
    for position in 0..13 {
        let flipped = line(move |number, mut reply| {
            if number == 1 {
                reply[position] ^= 0x20;
            }
            promptly(reply)
        });
        reads_right(&flipped).await;
    }
    reads_right(&line(|number, reply| if number == 0 { Vec::new() } else { promptly(reply) }))
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_not_taken_for_the_next_request() {
    let line = line(|number, reply| {
        vec![Step::Wait(ms(if number == 0 { 150 } else { 30 })), Step::Send(reply)]
    });
    let (mut bus, mut target) = (line.bus(), Target { retries: 0, ..target() });
    assert!(bus.read(&mut target, holding(0x200, 4)).await.is_err());
    assert_eq!(
        bus.read(&mut target, holding(0x204, 4)).await,
        Ok(own_addresses(holding(0x204, 4)))
    );
}

#[tokio::test(start_paused = true)]
async fn a_device_that_was_dead_for_long_is_read_at_its_first_return() {
    let line = line(|number, reply| if number < 900 { Vec::new() } else { promptly(reply) });
    let (mut bus, mut target) = (line.bus(), target());
    while line.requests().len() < 900 {
        assert!(bus.read(&mut target, holding(0x200, 4)).await.is_err());
    }
    assert_eq!(
        bus.read(&mut target, holding(0x200, 4)).await,
        Ok(own_addresses(holding(0x200, 4)))
    );
}

#[tokio::test(start_paused = true)]
async fn a_device_that_refuses_every_fence_still_recovers_from_a_lost_reply() {
    let mut numbers = 0..;
    let line = FakeLine::new(move |request, _| match (numbers.next(), request[2]) {
        (Some(0), _) => Vec::new(),
        (_, 0) => promptly(sealed(&[1, request[1] | 0x80, 2])),
        _ => promptly(honest(request)),
    });
    reads_right(&line).await;
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_non_answer_is_told_apart() {
    assert_eq!(trouble_on(&line(|_, _| Vec::new())).await, Trouble::Silence);
    assert_eq!(trouble_on(&line(|_, _| Vec::new()).echoing(true)).await, Trouble::OnlyEcho);
    assert_eq!(
        trouble_on(&line(|_, _| promptly(hex("F8 80 00 78 FE 1E")))).await,
        Trouble::Garbage
    );
    assert_eq!(
        trouble_on(&line(|_, reply| promptly([&reply[..12], &[0x5A]].concat()))).await,
        Trouble::BadCrc
    );
    assert_eq!(trouble_on(&line(|_, reply| promptly(reply[..6].into()))).await, Trouble::BadCrc);
    assert_eq!(
        trouble_on(&line(|_, _| promptly(sealed(&hex("01 03 02 00 00"))))).await,
        Trouble::WrongShape
    );
    assert_eq!(
        trouble_on(&line(|_, _| promptly(sealed(&hex("07 83 02"))))).await,
        Trouble::OtherAddress(Address(7))
    );
}

#[tokio::test(start_paused = true)]
async fn endless_garbage_ends_in_an_error_within_the_timeouts() {
    for pattern in [vec![0x55], hex("01 03 08")] {
        let started = Instant::now();
        assert!(
            trouble_on(&line(move |_, _| vec![Step::Send(pattern.repeat(100_000))]))
                .await
                .is_garbled()
        );
        // Each try may wait its timeout, and the wire time of the longest frame.
        assert!(started.elapsed() < 3 * ms(100 + 270), "{:?}", started.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn silence_runs_from_the_opening_and_from_the_last_byte_seen() {
    let line = line(|_, reply| vec![Step::Send(reply), Step::Wait(ms(15)), Step::Send(vec![0])]);
    let (mut bus, mut target, opened) =
        (line.bus(), Target { silence: ms(30), ..target() }, Instant::now());
    for _ in 0..2 {
        bus.read(&mut target, holding(0, 1)).await.unwrap();
    }
    let state = line.state.lock().unwrap();
    assert_eq!(
        (state.requests[0].0 - opened, state.requests[1].0 - state.last_reply_byte[0]),
        (ms(30), ms(30))
    );
}

#[tokio::test(start_paused = true)]
async fn the_pause_after_a_reply_holds_for_the_next_device_too() {
    let line = line(|_, reply| promptly(reply));
    let mut bus = line.bus();
    bus.read(&mut Target { silence_after: ms(50), ..target() }, holding(0, 1)).await.unwrap();
    bus.read(&mut Target { address: Address(2), ..target() }, holding(0, 1)).await.unwrap();
    let state = line.state.lock().unwrap();
    assert_eq!(state.requests[1].0 - state.last_reply_byte[0], ms(50));
}

#[tokio::test(start_paused = true)]
async fn an_echo_is_no_acknowledgement_and_a_write_goes_out_once() {
    for echo in [false, true] {
        for acknowledges in [false, true] {
            let line =
                line(
                    move |_, reply| {
                        if reply[1] == 3 || acknowledges { promptly(reply) } else { Vec::new() }
                    },
                )
                .echoing(echo);
            let written = line
                .bus()
                .write(
                    &mut target(),
                    &Request::write(holding(5, 1), &[0, 9], false),
                    Urgency::IfAnswering,
                )
                .await;
            assert_eq!(written.is_ok(), acknowledges);
            assert_eq!(
                line.requests().iter().map(|request| request[1]).collect::<Vec<_>>(),
                [3, 6]
            );
        }
    }
}

/// A request followed by `00` is a valid one-byte reply to itself, with its CRC's low byte as data.
#[tokio::test(start_paused = true)]
async fn a_reply_that_equals_the_echo_and_a_stray_byte_is_told_from_them() {
    let cell = |address, count| {
        Span::new(Table::Bytes(ByteFunctions { read: 0x41, write: 0x42 }), address, count).unwrap()
    };
    let target = Target { fences: fences_from([cell(0x8000, 2)]), ..target() };
    let lookalike = sealed(&hex("01 41 80 05 01"))[5];

    let device = FakeLine::new(move |request, _| {
        promptly(sealed(&[&request[..5], &vec![lookalike; request[4].into()]].concat()))
    });
    assert_eq!(device.bus().read(&mut target.clone(), cell(0x8005, 1)).await, Ok(vec![lookalike]));
    let nobody = FakeLine::new(|_, _| vec![Step::Send(vec![0])]).echoing(true);
    let read = nobody.bus().read(&mut target.clone(), cell(0x8005, 1)).await;
    assert!(matches!(read, Err(BusError::NoReply { trouble: Trouble::OnlyEcho, .. })), "{read:?}");
}

#[tokio::test(start_paused = true)]
async fn the_crc_order_is_settled_by_a_read_and_then_kept() {
    let line = FakeLine::new(|request, _| {
        if sealed(&request[..6]) == request { promptly(honest(request)) } else { Vec::new() }
    });
    let (mut bus, mut target) =
        (line.bus(), Target { crc: Crc::Trying(CrcOrder::Big), retries: 0, ..target() });
    bus.write(&mut target, &Request::write(holding(5, 1), &[0, 9], false), Urgency::IfAnswering)
        .await
        .unwrap();
    assert_eq!(target.crc, Crc::Known(CrcOrder::Little));
    assert_eq!(line.requests().iter().filter(|request| request[1] == 6).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reply_of_unknown_length_ends_at_silence() {
    let line = FakeLine::new(|request, _| {
        promptly(if request[1] == 0x64 { sealed(&hex("01 64 AA BB CC")) } else { honest(request) })
    });
    let request = Request::verbatim(hex("64 01"), &Layouts::default());
    assert_eq!(
        line.echoing(true).bus().send_once(&mut target(), &request, Urgency::IfAnswering).await,
        Ok(hex("64 AA BB CC"))
    );
}

#[derive(Debug, Clone)]
struct Fate {
    delay_ms: u64,
    lost: bool,
    flipped_bit: Option<usize>,
    noise: Vec<u8>,
}

fn fate() -> impl Strategy<Value = Fate> {
    let delay = prop_oneof![4 => 10..40u64, 2 => 80..400u64, 1 => 400..3000u64];
    let noise = vec(prop_oneof![Just(0u8), Just(1), Just(3), any::<u8>()], 0..3);
    (delay, prop::bool::weighted(0.15), prop::option::weighted(0.15, 0..40usize), noise).prop_map(
        |(delay_ms, lost, flipped_bit, noise)| Fate { delay_ms, lost, flipped_bit, noise },
    )
}

proptest! {
    #![proptest_config(seeded(250))]

    #[test]
    fn no_delay_loss_or_noise_yields_another_requests_value(fates in vec(fate(), 1..25), retries in 0..3u8, echo in any::<bool>()) {
        let spoiled = fates.len();
        let mut fates = fates.into_iter();
        let line = FakeLine::new(move |request, _| {
            // One block is refused, so that exceptions come late too.
            let mut reply = if request[2..4] == [2, 8] { sealed(&hex("01 83 06")) } else { honest(request) };
            let Some(fate) = fates.next() else { return promptly(reply) };
            fate.flipped_bit.into_iter().for_each(|bit| reply[bit / 8] ^= 1 << (bit % 8));
            let bytes = if fate.lost { fate.noise } else { [&fate.noise[..], &reply, &fate.noise].concat() };
            vec![Step::Wait(ms(fate.delay_ms)), Step::Send(bytes)]
        });
        paused(async {
            let (mut bus, mut target) = (line.echoing(echo).bus(), Target { retries, ..target() });
            for round in 0..spoiled as u16 + 4 {
                let span = holding(0x200 + round % 5 * 4, 4);
                match bus.read(&mut target, span).await {
                    Ok(data) => prop_assert_eq!(data, own_addresses(span)),
                    Err(BusError::Refused(..)) => prop_assert_eq!(span.start(), 0x208),
                    Err(_) => {}
                }
            }
            bus.idle_until(Instant::now() + ms(40_000)).await.unwrap();
            target.retries = 30;
            prop_assert_eq!(bus.read(&mut target, holding(0x300, 4)).await, Ok(own_addresses(holding(0x300, 4))));
            Ok(())
        })?;
    }
}
