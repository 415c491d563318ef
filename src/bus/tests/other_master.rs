//! What proves another master, and what does not.

use super::*;
use crate::transport::PortError;

/// Their read of register 50, and its reply.
fn their_exchange() -> Vec<Step> {
    let request = sealed(&hex("01 03 00 32 00 01"));
    let reply = honest(&request);
    [promptly(request), promptly(reply)].concat()
}

fn what_was_heard<T: std::fmt::Debug>(result: Result<T, BusError>) -> String {
    match result {
        Err(BusError::Port(PortError::OtherMaster(_, heard) | PortError::Crowded(_, heard))) => {
            heard
        }
        other => panic!("{other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_not_ours_stops_us_until_ten_seconds_pass_without_one() {
    let line = line(|number, reply| if number == 0 { their_exchange() } else { promptly(reply) });
    let (mut bus, span) = (line.bus(), holding(7, 1));
    let heard = what_was_heard(read(&mut bus, &target(), span).await);
    assert_eq!(heard, "it asked address 1 to read holding 50 (0x0032)");
    bus.idle_until(Instant::now() + ms(9500)).await.unwrap();
    what_was_heard(read(&mut bus, &target(), span).await);
    let write = Request::write(span, &[0, 1], false);
    let written = bus.write(&target(), &write, Urgency::Regardless).await;
    assert!(matches!(written, Err(WriteError::NotDone(_))) && line.requests().len() == 1);
    bus.idle_until(Instant::now() + ms(600)).await.unwrap();
    assert_eq!(read(&mut bus, &target(), span).await, Ok(vec![0, 7]));
}

#[tokio::test(start_paused = true)]
async fn a_second_master_asks_again_and_takes_only_its_own_reply() {
    let line = line(|number, reply| if number == 0 { their_exchange() } else { promptly(reply) });
    let mut bus = line.bus_for(SecondMaster::SendAnyway);
    assert_eq!(
        read(&mut bus, &Target { retries: 0, ..target() }, holding(7, 1)).await,
        Ok(vec![0, 7])
    );
}

#[tokio::test(start_paused = true)]
async fn a_second_reply_on_a_converter_shows_another_client() {
    let line =
        line(|_, reply| [promptly(sealed(&hex("01 03 02 27 0F"))), promptly(reply)].concat());
    for second_master in [SecondMaster::GiveWay, SecondMaster::SendAnyway] {
        let mut bus = line.clone().behind(Some(Gateway::Transparent)).bus_for(second_master);
        assert!(
            what_was_heard(read(&mut bus, &target(), holding(7, 1)).await)
                .contains("not asked for")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn frames_that_may_be_replies_of_other_addresses_prove_nothing() {
    // The first two are valid requests too: with a stray 00, and as a write of one register.
    let with_stray_byte = (0..=255u8)
        .map(|high| sealed(&[9, 3, 2, high, 0]))
        .find(|reply| (1..=125).contains(&reply[5]))
        .map(|reply| [reply, vec![0]].concat());
    for stray in
        [with_stray_byte.unwrap(), sealed(&hex("09 06 00 05 00 01")), sealed(&hex("09 83 02"))]
    {
        reads_right(&line(move |_, reply| [promptly(stray.clone()), promptly(reply)].concat()))
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_master_that_only_writes_is_heard_by_its_write_and_the_acknowledgement() {
    let frame = sealed(&hex("09 06 00 05 00 01"));
    let line = line(move |_, _| [promptly(frame.clone()), promptly(frame.clone())].concat());
    assert!(
        what_was_heard(read(&mut line.bus(), &target(), holding(7, 1)).await)
            .contains("to write holding 5")
    );
}

#[tokio::test(start_paused = true)]
async fn a_device_whose_replies_all_come_twice_is_no_other_master() {
    reads_right(&line(|_, reply| promptly(reply.repeat(2)))).await;
}

#[tokio::test(start_paused = true)]
async fn a_commit_goes_out_beside_a_master_that_never_pauses() {
    let theirs = [Step::Wait(ms(15)), Step::Send(sealed(&hex("01 03 00 32 00 01")))];
    let line = line(move |_, reply| {
        let is_write = reply[1] == 6;
        promptly(reply)
            .into_iter()
            .chain(theirs.iter().cycle().take(if is_write { 10_000 } else { 0 }).cloned())
            .collect()
    });
    let (mut bus, write) = (line.bus(), |value| Request::write(holding(5, 1), &[0, value], false));
    bus.begin_change();
    bus.write(&target(), &write(1), Urgency::IfAnswering).await.unwrap();
    bus.idle_until(Instant::now() + ms(500)).await.unwrap();
    assert!(read(&mut bus, &target(), holding(5, 1)).await.is_err());
    let _ = bus.write(&target(), &write(2), Urgency::Regardless).await;
    assert_eq!(line.requests().last().unwrap()[1..6], *write(2).pdu());
}
