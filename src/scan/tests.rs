use super::*;
use crate::device::Overrides;
use crate::frame::{Address, Parity};
use crate::testing::machines::{Kind, Machine, Plant};
use crate::testing::{FakeLine, Step, hex, ms, profile, promptly};

fn scope(last_address: u8) -> Scope {
    Scope {
        profiles: crate::catalog::machines().unwrap(),
        companions: crate::catalog::listings()
            .iter()
            .filter(|listing| listing.is_companion())
            .map(|listing| listing.load().unwrap())
            .collect(),
        wanted: None,
        addresses: Some((1..=last_address).map(Address).collect()),
        overrides: Overrides {
            baud: "9600".parse().ok(),
            parity: Some(Parity::None),
            ..Overrides::default()
        },
        port: "fake".parse().unwrap(),
    }
}

/// Everything but progress, in words.
async fn scan(line: &FakeLine, scope: &Scope) -> Vec<String> {
    let mut said = Vec::new();
    let report = |event| {
        said.extend(match event {
            Event::Progress { .. } => None,
            Event::Found(find) => {
                let name = find.profile.as_ref().map_or("unknown", |profile| &profile.name);
                Some(format!(
                    "{name}@{} {} {}{}",
                    find.address,
                    find.line,
                    find.order.name(),
                    if find.crowded { " crowded" } else { "" }
                ))
            }
            Event::Collision(address, _) => Some(format!("collision@{address}")),
            Event::IgnoresParity(..) | Event::SecondAddress(..) => None,
            Event::UnexpectedReply(_) => Some("misfit".into()),
            Event::Noisy(_) => Some("noisy".into()),
        });
        Ok(Flow::Continue)
    };
    Scanner::new(&mut line.bus(), scope, report).run().await.unwrap();
    said
}

#[tokio::test(start_paused = true)]
async fn factory_settings_come_first_and_only_reads_are_sent() {
    let slow_pump = Machine::new(Kind::Pump, 0xB3).with(|pump| pump.latency = ms(58));
    let standard_pump = Machine::new(Kind::Pump, 0xAA).with(|pump| pump.high_crc_first = false);
    let plant = Plant::new([
        Machine::new(Kind::Ascon, 255),
        Machine::new(Kind::Kiltech, 2),
        slow_pump,
        standard_pump,
    ]);
    assert_eq!(
        scan(&plant.line.clone().echoing(true), &scope(255)).await,
        [
            "pump-inverter@170 9600 8N1 little",
            "kiltech@2 9600 8N1 little",
            "pump-inverter@179 9600 8N1 big",
            "ascon-y39@255 9600 8N1 little"
        ]
    );
    assert!(plant.line.requests().iter().all(|request| [3, 4, 0x41].contains(&request[1])));
}

#[tokio::test(start_paused = true)]
async fn a_meter_of_constants_is_unknown() {
    let plant = Plant::new(
        [0, 1, 50]
            .into_iter()
            .zip(1..)
            .map(|(value, address)| Machine::new(Kind::Constant(value), address)),
    );
    assert_eq!(
        scan(&plant.line, &scope(3)).await,
        [1, 2, 3].map(|address| format!("unknown@{address} 9600 8N1 little"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_starter_is_found_at_its_rarest_settings() {
    let plant = Plant::new([Machine::new(Kind::EasyStart, 4)
        .with(|starter| (starter.line, starter.latency) = ("1200 8O".into(), ms(80)))]);
    for wanted in [None, Some(profile("easystart"))] {
        let scope = Scope { wanted, overrides: Overrides::default(), ..scope(4) };
        assert_eq!(scan(&plant.line, &scope).await, ["easystart@4 1200 8O1 little"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_reply_is_credited_to_its_sender() {
    let plant = Plant::new([
        Machine::new(Kind::Kiltech, 3).with(|chiller| chiller.latency = ms(300)),
        Machine::new(Kind::Ascon, 4),
    ]);
    let mut found = scan(&plant.line, &scope(10)).await;
    found.sort();
    assert_eq!(found, ["ascon-y39@4 9600 8N1 little", "kiltech@3 9600 8N1 little"]);
}

#[tokio::test(start_paused = true)]
async fn two_devices_on_one_address_are_pointed_out() {
    let twins = Plant::new([Machine::new(Kind::Kiltech, 2), Machine::new(Kind::Kiltech, 2)]);
    assert!(scan(&twins.line, &scope(3)).await[0].ends_with("@2 9600 8N1 little crowded"));
    let colliding = FakeLine::new(|request, _| {
        if request[0] == 2 { promptly(hex("02 03 02 00 40 10 04")) } else { Vec::new() }
    });
    assert_eq!(scan(&colliding, &scope(3)).await, ["collision@2"]);
}

#[tokio::test(start_paused = true)]
async fn echo_and_garbage_are_no_devices() {
    assert_eq!(scan(&FakeLine::new(|_, _| Vec::new()).echoing(true), &scope(8)).await, [""; 0]);
    assert_eq!(
        scan(&FakeLine::new(|_, _| vec![Step::Send(vec![0x55; 100_000])]), &scope(255)).await,
        ["noisy"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_device_that_ignores_parity_is_listed_once_and_gets_no_vendor_function() {
    let lax = |kind| Machine::new(kind, 1).with(|machine| machine.line = "19200".into());
    for kind in [Kind::Constant(7), Kind::Kiltech] {
        let plant = Plant::new([lax(kind)]);
        let scope = Scope {
            overrides: Overrides { baud: "19200".parse().ok(), ..Overrides::default() },
            ..scope(1)
        };
        let found = scan(&plant.line, &scope).await;
        assert!(
            found.len() == 1 && found[0].starts_with("kiltech") == (kind == Kind::Kiltech),
            "{found:?}"
        );
        assert!(plant.line.requests().iter().all(|request| [3, 4, 17, 43].contains(&request[1])));
    }
}

#[tokio::test(start_paused = true)]
async fn devices_are_found_behind_a_gateway_that_makes_its_own_retries() {
    use crate::testing::gateway::Gateway;
    let plant = Plant::new([Machine::new(Kind::Kiltech, 3), Machine::new(Kind::Ascon, 5)]);
    let scope = Scope { port: Gateway::MBUSD.port().parse().unwrap(), ..scope(6) };
    assert_eq!(
        scan(&plant.line.clone().behind(Some(Gateway::MBUSD)), &scope).await,
        ["kiltech@3 9600 8N1 little", "ascon-y39@5 9600 8N1 little"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_slow_device_is_listed_once_and_gets_no_vendor_function_after_its_first_data() {
    let line = FakeLine::new(|request, _| {
        let reply = match request[1] {
            3 => [&[1, 3, 2 * request[5]][..], &vec![5; 2 * usize::from(request[5])]].concat(),
            function => vec![1, function | 0x80, 1],
        };
        vec![Step::Wait(ms(270)), Step::Send(crate::testing::sealed(&reply))]
    });
    let overrides = Overrides { baud: "19200".parse().ok(), ..Overrides::default() };
    let found = scan(&line, &Scope { overrides, ..scope(1) }).await;
    assert_eq!(found.len(), 1, "{found:?}");
    let requests = line.state.lock().unwrap().requests.clone();
    let data_at = requests.iter().find(|(_, request)| request[1] == 3).unwrap().0 + ms(600);
    assert!(requests.iter().all(|(at, request)| *at < data_at || request[1] != 0x41));
}

#[tokio::test(start_paused = true)]
async fn the_likely_comes_first_and_what_is_ruled_out_is_known() {
    let (line, began) = (FakeLine::new(|_, _| Vec::new()), tokio::time::Instant::now());
    let (scope, mut bus) = (Scope { overrides: Overrides::default(), ..scope(255) }, line.bus());
    let flow = |_| Ok(if began.elapsed() < ms(57_000) { Flow::Continue } else { Flow::Stop });
    let mut scanner = Scanner::new(&mut bus, &scope, flow);
    scanner.run().await.unwrap();
    let covered = scanner.covered();
    assert_eq!(
        (covered[0].0.len(), crate::text::list(&covered[0].1)),
        (255, "19200 8E1, 9600 8N1".into())
    );
    assert_eq!(covered.iter().map(|(_, lines)| lines.len()).sum::<usize>(), 27);
    assert!(
        covered
            .iter()
            .all(|(addresses, _)| [1, 4, 247].iter().all(|&one| addresses.contains(&Address(one))))
    );
}

#[tokio::test(start_paused = true)]
async fn after_a_find_its_settings_are_swept_first() {
    let rare = |address| {
        Machine::new(Kind::Constant(7), address).with(|machine| machine.line = "38400 8O".into())
    };
    let (plant, began) = (Plant::new([rare(2), rare(200)]), tokio::time::Instant::now());
    let (scope, mut bus) =
        (Scope { overrides: Overrides::default(), ..scope(255) }, plant.line.bus());
    let flow = |event| {
        Ok(if matches!(event, Event::Found(find) if find.address.0 == 200) {
            Flow::Stop
        } else {
            Flow::Continue
        })
    };
    Scanner::new(&mut bus, &scope, flow).run().await.unwrap();
    assert!(began.elapsed() < ms(30_000), "{:?}", began.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_ignores_holding_reads_gets_no_vendor_function() {
    let line = FakeLine::new(|request, _| match request[1] {
        4 => promptly(crate::testing::sealed(
            &[&[1, 4, 2 * request[5]][..], &vec![0; 2 * usize::from(request[5])]].concat(),
        )),
        _ => Vec::new(),
    });
    let overrides = Overrides {
        baud: "19200".parse().ok(),
        parity: Some(Parity::Even),
        ..Overrides::default()
    };
    assert_eq!(scan(&line, &Scope { overrides, ..scope(1) }).await.len(), 1);
    assert!(line.requests().iter().all(|request| request[1] != 0x41));
}
