use super::*;
use crate::frame::Layouts;
use crate::testing::{device, hex, ms, sealed};

fn conversation() -> Conversation {
    Conversation::new(Layouts::default(), Namer::for_devices([device("ascon-y39", 1)]), ms(1000))
}

fn frames(bodies: &[&str]) -> Vec<u8> {
    bodies.iter().flat_map(|body| sealed(&hex(body))).collect()
}

fn values(seen: &Overheard) -> Vec<String> {
    let named = seen.named.iter().flat_map(|named| &named.values);
    named
        .map(|(name, value, unit)| format!("{name}={value}{}", unit.as_deref().unwrap_or_default()))
        .collect()
}

#[test]
fn frames_that_ran_together_are_split_paired_and_named() {
    let stream = frames(&[
        "01 03 28 06 00 01",
        "01 03 02 00 03",
        "09 03 00 00 00 01",
        "01 03 02 00 00 02",
        "01 03 04 FF 47 27 10",
        "01 06 02 81 00 01",
        "01 06 02 81 00 01",
    ]);
    for size in [1, 5, stream.len()] {
        let mut conversation = conversation();
        let mut seen: Vec<Overheard> =
            stream.chunks(size).flat_map(|chunk| conversation.hear(chunk, ms(0))).collect();
        seen.extend(conversation.finish());
        let answered: Vec<Option<bool>> = seen.iter().map(|seen| seen.answered).collect();
        assert_eq!(answered, [Some(true), None, Some(false), Some(true), None, Some(true), None]);
        assert_eq!(values(&seen[4]), ["probe_1=-18.5°F", "probe_2=probe open circuit°F"]);
        assert_eq!(seen[5].named.as_ref().unwrap().subjects, ["defrost_start"]);
    }
}

#[test]
fn a_response_time_runs_from_the_end_of_the_request() {
    let (mut conversation, request) = (conversation(), frames(&["01 03 02 00 00 01"]));
    conversation.hear(&request[..4], ms(0));
    conversation.hear(&request[4..], ms(4));
    assert_eq!(
        conversation.hear(&frames(&["01 03 02 00 01"]), ms(27))[1].response_time,
        Some(ms(23))
    );
    conversation.hear(&request, ms(100));
    assert_eq!(conversation.tick(ms(1200))[0].answered, Some(false));
}

#[test]
fn a_reply_that_may_be_late_is_given_no_names() {
    let mut conversation = conversation();
    conversation.hear(&frames(&["01 03 02 00 00 01"]), ms(0));
    conversation.hear(&frames(&["01 03 28 03 00 01"]), ms(300));
    let reply = conversation.hear(&frames(&["01 03 02 00 25"]), ms(450)).pop().unwrap();
    assert!(reply.ambiguous && values(&reply).is_empty());
}

#[test]
fn a_read_across_a_gap_in_the_map_names_only_what_is_before_the_gap() {
    let seen = conversation().explain(&frames(&["01 03 02 07 00 02", "01 03 04 01 00 00 01"]));
    assert_eq!((seen.len(), values(&seen[1])), (2, vec!["alarms=high_temperature".into()]));
}

#[test]
fn long_noise_costs_no_memory_and_the_next_frame_is_found() {
    let (mut conversation, mut state) = (conversation(), 1u32);
    for _ in 0..2000 {
        let noise: [u8; 32] = std::array::from_fn(|_| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            (state >> 24) as u8
        });
        conversation.hear(&noise, ms(0));
        assert!(conversation.arrivals.len() <= 25 && conversation.held.len() <= 8);
    }
    let mut seen = conversation.hear(&frames(&["01 03 02 00 00 01", "01 03 02 00 25"]), ms(0));
    seen.extend(conversation.finish());
    assert_eq!(values(seen.last().unwrap()), ["probe_1=3.7"]);
}

#[test]
fn a_scale_that_is_read_after_its_value_is_not_used_for_the_next_one() {
    let points = "[[point]]; name = 'power'; address = 0; exponent_from = 'e'; [[point]]; name = 'e'; address = 9; type = 'i16'";
    let (value, scale) =
        (["01 03 00 00 00 01", "01 03 02 00 64"], ["01 03 00 09 00 01", "01 03 02 FF FF"]);
    for (cycle, is_scaled) in [([scale, value], true), ([value, scale], false)] {
        let namer = Namer::for_devices([crate::testing::own_profile(points)]);
        let mut conversation = Conversation::new(Layouts::default(), namer, ms(1000));
        let mut seen = conversation.hear(&frames(&cycle.concat().repeat(2)), ms(0));
        seen.extend(conversation.finish());
        assert_eq!(seen.iter().flat_map(values).any(|value| value == "power=10.0"), is_scaled);
    }
}

#[test]
fn a_summary_counts_each_devices_requests() {
    let (mut conversation, mut summary) = (conversation(), Summary::default());
    for second in 0..4 {
        let line =
            [(0, "01 03 02 00 00 01"), (20 + second, "01 03 02 00 01"), (500, "09 04 00 05 00 02")];
        for (at, body) in line {
            conversation
                .hear(&frames(&[body]), ms(second * 1000 + at))
                .iter()
                .for_each(|frame| summary.hear(frame));
        }
    }
    conversation.tick(ms(9000)).iter().for_each(|frame| summary.hear(frame));
    let counts =
        summary.units.values().map(|unit| (unit.requests, unit.unanswered, unit.median_latency()));
    assert_eq!(Vec::from_iter(counts), [(4, 0, Some(ms(43) / 2)), (4, 4, None)]);
    let mut reads = summary.units.values().flat_map(|unit| unit.reads.values());
    assert!(reads.all(|read| read.every() == Some(ms(1000))));
}
