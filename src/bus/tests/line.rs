//! Faults of a serial line.

use super::*;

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
    for before in [vec![], vec![0], vec![1, 3], stranger] {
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
    let (mut bus, target) = (line.bus(), Target { retries: 0, ..target() });
    assert!(read(&mut bus, &target, holding(0x200, 4)).await.is_err());
    assert_eq!(
        read(&mut bus, &target, holding(0x204, 4)).await,
        Ok(own_addresses(holding(0x204, 4)))
    );
}

#[tokio::test(start_paused = true)]
async fn a_device_that_was_dead_for_long_is_read_at_its_first_return() {
    let line = line(|number, reply| if number < 900 { Vec::new() } else { promptly(reply) });
    let (mut bus, target) = (line.bus(), target());
    while line.requests().len() < 900 {
        assert!(read(&mut bus, &target, holding(0x200, 4)).await.is_err());
    }
    assert_eq!(
        read(&mut bus, &target, holding(0x200, 4)).await,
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
    assert_eq!(error_on(&line(|_, _| Vec::new())).await, ReplyError::Silence);
    assert_eq!(error_on(&line(|_, _| Vec::new()).echoing(true)).await, ReplyError::OnlyEcho);
    assert_eq!(
        error_on(&line(|_, _| promptly(hex("F8 80 00 78 FE 1E")))).await,
        ReplyError::Garbage
    );
    assert_eq!(
        error_on(&line(|_, reply| promptly([&reply[..12], &[0x5A]].concat()))).await,
        ReplyError::BadCrc
    );
    assert_eq!(error_on(&line(|_, reply| promptly(reply[..6].into()))).await, ReplyError::BadCrc);
    for (reply, words) in [
        ("01 03 02 00 00", "did not fit the request: 01 03 02 00 00 B8 44"),
        ("01 03 00 08 00 00 00 00 00 00 00 01", "did not fit"),
        ("07 83 02", "another address (7)"),
        ("00 83 02", "another address (0)"),
        ("07 84 02", "another address (7)"),
    ] {
        let reply_error = error_on(&line(move |_, _| promptly(sealed(&hex(reply))))).await;
        assert!(reply_error.to_string().contains(words), "{reply}: {reply_error}");
    }
}

#[tokio::test(start_paused = true)]
async fn endless_garbage_ends_in_an_error_within_the_timeouts() {
    for pattern in [vec![0x55], hex("01 03 08")] {
        let started = Instant::now();
        assert!(
            error_on(&line(move |_, _| vec![Step::Send(pattern.repeat(100_000))]))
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
    let (mut bus, target, opened) =
        (line.bus(), Target { silence: ms(30), ..target() }, Instant::now());
    for _ in 0..2 {
        read(&mut bus, &target, holding(0, 1)).await.unwrap();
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
    read(&mut bus, &Target { silence_after: ms(50), ..target() }, holding(0, 1)).await.unwrap();
    read(&mut bus, &Target { address: Address(2), ..target() }, holding(0, 1)).await.unwrap();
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
                    &target(),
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
    let target = Target { harmless: vec![cell(0x8000, 2)], ..target() };
    let lookalike = sealed(&hex("01 41 80 05 01"))[5];

    let device = FakeLine::new(move |request, _| {
        promptly(sealed(&[&request[..5], &vec![lookalike; request[4].into()]].concat()))
    });
    assert_eq!(
        read(&mut device.bus(), &target.clone(), cell(0x8005, 1)).await,
        Ok(vec![lookalike])
    );
    let nobody = FakeLine::new(|_, _| vec![Step::Send(vec![0])]).echoing(true);
    let read = read(&mut nobody.bus(), &target.clone(), cell(0x8005, 1)).await;
    assert!(
        matches!(read, Err(BusError::NoReply { reply_error: ReplyError::OnlyEcho, .. })),
        "{read:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn the_crc_order_is_settled_by_a_read_and_then_kept() {
    let line = FakeLine::new(|request, _| {
        if sealed(&request[..6]) == request { promptly(honest(request)) } else { Vec::new() }
    });
    let (mut bus, target) =
        (line.bus(), Target { crc: Crc::Trying(CrcOrder::Big), retries: 0, ..target() });
    bus.write(&target, &Request::write(holding(5, 1), &[0, 9], false), Urgency::IfAnswering)
        .await
        .unwrap();
    assert_eq!(bus.crc(&target), Crc::Known(CrcOrder::Little));
    assert_eq!(line.requests().iter().filter(|request| request[1] == 6).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reply_of_unknown_length_ends_at_silence() {
    let line = FakeLine::new(|request, _| {
        promptly(if request[1] == 0x64 { sealed(&hex("01 64 AA BB CC")) } else { honest(request) })
    });
    let request = Request::verbatim(hex("64 01"), &Layouts::default());
    assert_eq!(
        line.echoing(true).bus().send_once(&target(), &request, Urgency::IfAnswering).await,
        Ok(hex("64 AA BB CC"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_pause_between_the_bursts_of_a_foreign_frame_is_not_a_quiet_line() {
    let line = line(|number, reply| {
        let bursts = [
            Step::Wait(ms(2)),
            Step::Send(vec![9, 3, 40]),
            Step::Wait(ms(16)),
            Step::Send(vec![7; 9]),
        ];
        [promptly(reply), if number == 0 { bursts.into() } else { Vec::new() }].concat()
    });
    reads_right(&line).await;
    let state = line.state.lock().unwrap();
    assert!(state.requests[1].0 > state.last_reply_byte[0]);
}

#[tokio::test(start_paused = true)]
async fn a_busy_device_is_asked_again_for_as_long_as_the_timeout() {
    let busy_for = |count| {
        line(move |number, reply| {
            promptly(if number < count { sealed(&hex("01 83 06")) } else { reply })
        })
    };
    let (patient, span) = (Target { timeout: ms(1000), ..target() }, holding(5, 1));
    assert_eq!(read(&mut busy_for(5).bus(), &patient, span).await, Ok(vec![0, 5]));
    assert!(matches!(
        read(&mut busy_for(15).bus(), &patient, span).await,
        Err(BusError::Refused(..))
    ));
    let own_meaning = Target { may_be_busy: false, ..patient };
    assert!(matches!(
        read(&mut busy_for(1).bus(), &own_meaning, span).await,
        Err(BusError::Refused(..))
    ));
}

#[tokio::test(start_paused = true)]
async fn a_dead_device_is_asked_only_what_is_wanted() {
    for gateway in Gateway::PLAIN {
        let line = line(|_, _| Vec::new()).behind(gateway);
        let mut bus = line.bus();
        for _ in 0..5 {
            assert!(read(&mut bus, &target(), holding(0x200, 4)).await.is_err());
        }
        assert!(line.requests().iter().all(|request| request[1..3] == [3, 2]));
    }
}
