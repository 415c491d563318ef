use std::collections::HashSet;
use std::time::Duration;

use serde_json::Value;
use tokio::time::Instant;

use super::Broker;
use super::outbox::{Announce, Message, Outbox, level};
use crate::monitor::Observation;
use crate::profile::{Raw, Snapshot};
use crate::site::{Job, Roster};
use crate::testing::own_profile;

const POINTS: &str = "[[point]]; name = 'suction'; address = 0; unit = 'psig'; [[point]]; name = 'energy'; address = 1; unit = 'kWh'; counter = true; \
    [[point]]; name = 'code'; address = 2; secret = true";

fn outbox() -> (Outbox, impl Fn(i128) -> Observation) {
    let device = own_profile(POINTS);
    let job = Job::new(device.clone(), device.profile.ids().collect(), Duration::from_secs(1));
    let outbox = Outbox::new(
        "shop",
        [&job].into_iter(),
        Roster::of([&device].into_iter()),
        Announce::ToHomeAssistant,
    );
    (outbox, move |number| {
        let (mut device, mut snapshot) = (device.clone(), Snapshot::default());
        job.points.iter().for_each(|&id| snapshot.set(id, Raw::Int(number)));
        device.assume(snapshot);
        Observation::of(
            device.record(Ok(job.points.iter().map(|&id| device.reading(id)).collect())),
            job.interval,
        )
    })
}

fn drain(outbox: &mut Outbox, now: Instant) -> Vec<Message> {
    std::iter::from_fn(|| outbox.next(now)).collect()
}

#[test]
fn only_the_latest_values_are_published_and_no_secret() {
    let (mut outbox, seen) = outbox();
    (1..=50).for_each(|number| outbox.see(&seen(number)));
    let [config, status, state] = &drain(&mut outbox, Instant::now())[..] else { panic!() };
    assert_eq!(
        (&*status.topic, &*status.payload, &*state.topic),
        ("shop/own/status", "online", "shop/own")
    );
    assert!(state.payload.contains(r#""values":{"suction":50,"energy":50}"#), "{}", state.payload);
    let components = &serde_json::from_str::<Value>(&config.payload).unwrap()["components"];
    assert!(components["code"].is_null() && components["suction"]["device_class"].is_null());
    assert_eq!(
        [&components["energy"]["device_class"], &components["energy"]["state_class"]],
        ["energy", "total_increasing"]
    );
}

#[test]
fn after_an_outage_events_come_in_order_and_stale_values_do_not() {
    let (mut outbox, seen) = outbox();
    outbox.see(&seen(1));
    ["first", "second"].into_iter().for_each(|event| outbox.add_event(event.into()));
    let later = Instant::now() + Duration::from_secs(60);
    assert_eq!(outbox.next(later).unwrap().payload, "first");
    outbox.begin_connection();
    let sent = drain(&mut outbox, later);
    assert!(sent[0].payload == "first" && sent.iter().all(|message| message.topic != "shop/own"));
    outbox.acknowledge();
    assert_eq!(outbox.next(later).unwrap().payload, "second");
}

#[test]
fn any_name_has_a_level_of_its_own() {
    let names = [
        "a/b",
        "a_b",
        "a%2Fb",
        "a+",
        "#",
        "status",
        "events",
        "%73tatus",
        "Kühlraum 1",
        "$SYS",
        "a\0",
    ];
    let levels: HashSet<String> =
        names.into_iter().map(level).chain(["status".into(), "events".into()]).collect();
    assert_eq!(levels.len(), names.len() + 2);
    assert!(levels.iter().all(|level| !level.contains(['/', '+', '#', '$', '\0'])));
}

#[test]
fn a_password_in_the_address_is_refused_and_not_repeated() {
    let broker = |url| Broker::new(url, None, None, None);
    assert!(!broker("mqtt://me:hunter2@host").err().unwrap().to_string().contains("hunter2"));
    let plain = broker("mqtt://host/shop/cold/").unwrap();
    assert_eq!((plain.at.port, &*plain.prefix), (1883, "shop/cold"));
}

#[test]
fn a_record_waits_for_the_last_and_is_repeated_after_an_announcement() {
    let (mut outbox, seen) = outbox();
    let records = |outbox: &mut Outbox, seconds| {
        let sent = drain(outbox, Instant::now() + Duration::from_secs(seconds));
        sent.iter().filter(|message| message.topic == "shop/own").count()
    };
    outbox.see(&seen(1));
    assert_eq!(records(&mut outbox, 0), 1);
    outbox.acknowledge();
    assert_eq!([1, 4].map(|seconds| records(&mut outbox, seconds)), [0, 1]);
    outbox.see(&seen(2));
    assert_eq!(records(&mut outbox, 0), 0);
    outbox.acknowledge();
    assert_eq!(records(&mut outbox, 0), 1);
}

#[test]
fn a_status_that_the_broker_has_wrong_is_corrected() {
    let (mut outbox, seen) = outbox();
    outbox.see(&seen(1));
    drain(&mut outbox, Instant::now());
    for (topic, status, is_retained, answer) in [
        ("shop/gone/status", "online", true, Some("offline")),
        ("shop/other/status", "online", false, None),
        ("shop/own/status", "online", true, None),
        ("shop/own/status", "offline", false, Some("online")),
        ("shop/status", "offline", false, Some("online")),
    ] {
        outbox.hear_status(topic, status.as_bytes(), is_retained);
        assert_eq!(
            outbox.next(Instant::now()).map(|sent| sent.payload).as_deref(),
            answer,
            "{topic}"
        );
    }
}
