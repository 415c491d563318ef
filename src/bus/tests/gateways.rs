//! What gateways add.

use super::*;

fn slow_at_first(delay: u64) -> FakeLine {
    line(move |number, reply| {
        vec![Step::Wait(ms(if number == 0 { delay } else { 100 })), Step::Send(reply)]
    })
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_repeats_a_slow_request_shifts_no_value_and_keeps_its_connection() {
    for (delay, timeout) in [(700, 500), (700, 1000), (1200, 1000), (1900, 100)] {
        let line = slow_at_first(delay).behind(Some(Gateway::MBUSD));
        let (mut bus, target) = (line.bus(), Target { timeout: ms(timeout), ..target() });
        for span in [0x200, 0x204, 0x210].map(|start| holding(start, 4)) {
            assert_eq!(read(&mut bus, &target, span).await, Ok(own_addresses(span)), "{delay}");
        }
        assert_eq!(line.state.lock().unwrap().connections, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_unit_is_no_device_and_fails_no_neighbour() {
    let line = FakeLine::new(
        |request, _| if request[0] == 1 { promptly(honest(request)) } else { Vec::new() },
    );
    let mut bus = line.behind(Some(Gateway::MBUSD)).bus();
    let dead = read(&mut bus, &Target { address: Address(2), ..target() }, holding(5, 1)).await;
    assert!(matches!(
        dead,
        Err(BusError::NoReply { reply_error: ReplyError::GatewayGaveUp, tries: 1, .. })
    ));
    assert_eq!(
        read(&mut bus, &Target { retries: 0, ..target() }, holding(5, 1)).await,
        Ok(vec![0, 5])
    );

    let converter =
        FakeLine::new(|_, _| promptly(sealed(&hex("01 83 0B")))).behind(Some(Gateway::Transparent));
    assert_eq!(error_on(&converter).await, ReplyError::GatewayGaveUp);
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_hangs_up_after_each_reply_takes_each_write_once() {
    let line = line(|_, reply| promptly(reply)).behind(Some(Gateway::ModbusTcp {
        wait: ms(500),
        tries: 1,
        hangs_up: true,
    }));
    let (mut bus, target) = (line.bus(), Target { retries: 0, ..target() });
    for value in 0..3 {
        assert_eq!(read(&mut bus, &target, holding(5, 1)).await, Ok(vec![0, 5]));
        bus.write(
            &target,
            &Request::write(holding(5, 1), &[0, value], false),
            Urgency::IfAnswering,
        )
        .await
        .unwrap();
    }
    assert_eq!(line.requests().iter().filter(|request| request[1] == 6).count(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_converter_that_forwards_whole_frames_gets_their_wire_time() {
    // 203 bytes take 211 ms at 9600 baud, and the timeout is 100 ms.
    let line = line(|_, reply| vec![Step::Wait(ms(250)), Step::Send(reply)])
        .behind(Some(Gateway::Transparent));
    let span = holding(0x200, 99);
    assert_eq!(
        read(&mut line.bus(), &Target { retries: 0, ..target() }, span).await,
        Ok(own_addresses(span))
    );
}

#[tokio::test(start_paused = true)]
async fn a_reply_just_past_the_gateways_own_wait_shifts_no_value() {
    for (usual, slow, wait) in [(440, 530, 500), (40, 125, 100)] {
        for slow_one in 0..4 {
            let line = line(move |number, reply| {
                vec![
                    Step::Wait(ms(if number == slow_one { slow } else { usual })),
                    Step::Send(reply),
                ]
            });
            let gateway = Gateway::ModbusTcp { wait: ms(wait), tries: 4, hangs_up: false };
            let mut bus = line.behind(Some(gateway)).bus();
            for span in (0..6).map(|index| holding(0x200 + index * 4, 4)) {
                assert_eq!(
                    read(&mut bus, &target(), span).await,
                    Ok(own_addresses(span)),
                    "{slow}"
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn time_in_a_gateways_queue_is_no_proof_of_how_long_it_waits() {
    for (queued, usual, slow) in [(450, 20, 260), (250, 20, 260), (100, 160, 230)] {
        for (busy_for, slow_one) in (2..10).flat_map(|busy| [(busy, busy), (busy, busy + 1)]) {
            let line = line(move |number, reply| {
                let delay = if number == slow_one { slow } else { usual };
                vec![Step::Wait(ms(delay)), Step::Send(reply)]
            });
            line.state.lock().unwrap().queueing = vec![ms(queued); busy_for];
            let gateway = Gateway::ModbusTcp { wait: ms(220), tries: 3, hangs_up: false };
            let target = Target { timeout: ms(1000), ..target() };
            let mut bus = line.behind(Some(gateway)).bus();
            for span in (0..10).map(|index| holding(0x200 + index * 4, 4)) {
                let case = format!("{queued} ms for {busy_for} requests, then {slow_one} is slow");
                assert_eq!(read(&mut bus, &target, span).await, Ok(own_addresses(span)), "{case}");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_sound_frame_with_another_address_and_function_is_not_called_garbage() {
    let line = FakeLine::new(|_, _| promptly(sealed(&hex("00 04 02 00 01"))));
    assert!(matches!(error_on(&line).await, ReplyError::OtherAddress(_)));
}

#[tokio::test(start_paused = true)]
async fn a_sound_but_odd_reply_to_the_first_read_does_not_keep_a_request_back() {
    let line = FakeLine::new(|request, _| {
        promptly(sealed(&hex(if request[1] == 0x44 { "01 44 07" } else { "01 80 01" })))
    });
    let request = Request::verbatim(hex("44 01"), &Layouts::default());
    let reply = line.bus().send_once(&target(), &request, Urgency::IfAnswering).await;
    assert_eq!(reply, Ok(hex("44 07")));
}
