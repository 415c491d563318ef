//! What the journal remembers is checked before it is believed.

use std::time::{Duration, SystemTime};

use super::*;

fn moving_to(address: u8) -> Goal {
    Goal::Move {
        to: NewComms { address: Some(Address(address)), ..NewComms::default() },
        force: false,
    }
}

fn entries(plant: &Plant) -> Vec<std::path::PathBuf> {
    let files = plant.state_folder().join("journal").read_dir().unwrap();
    files.map(|file| file.unwrap().path()).collect()
}

/// An Ascon whose cable was pulled just after the first write of `goal`, and has been put back.
async fn cut_after_write(goal: &Goal) -> Plant {
    let plant = ascon();
    plant.room().after_request = Some(Box::new(|machines, request| {
        if request[1] == 6 {
            machines[0].line = "unplugged".into();
        }
    }));
    assert!(change(&plant, device("ascon-y39", 1), goal).await.unwrap().failure.is_some());
    plant.room().after_request = None;
    plant.room().machines[0].line = "9600 8N".into();
    assert!(plant.machine().checksum_due);
    plant
}

#[tokio::test(start_paused = true)]
async fn a_commit_survives_a_journal_that_is_lost_or_damaged() {
    let ascon = device("ascon-y39", 1);
    let restore =
        restoring(&ascon, "format = 2\nprofile = 'ascon-y39'\n[settings]\nSP = -22").unwrap();
    for (first, address) in [(restore, 1), (moving_to(3), 3)] {
        let plant = cut_after_write(&first).await;
        entries(&plant).iter().for_each(|entry| std::fs::remove_file(entry).unwrap());
        assert_eq!(
            change(&plant, device("ascon-y39", address), &first).await.unwrap().failure,
            None
        );
        assert!(!plant.machine().checksum_due);
    }
    for damage in ["", "commit = tr"] {
        let plant = cut_after_write(&writing(&ascon, "SP=-22", false).unwrap()).await;
        entries(&plant).iter().for_each(|entry| std::fs::write(entry, damage).unwrap());
        let journal = Journal::within(Some(plant.state_folder().into()), plant.line.bus().port());
        assert!(journal.entry(&ascon.profile, Address(1)).commit);
    }
}

#[tokio::test(start_paused = true)]
async fn a_move_claims_only_a_device_with_the_same_settings_and_only_for_a_day() {
    for (hours, set_point, is_claimed) in [(1, -200, true), (1, -180, false), (25, -200, false)] {
        let plant = cut_after_write(&moving_to(3)).await;
        plant.room().machines[0].words.insert(0x2803, set_point);
        for entry in entries(&plant) {
            let written = SystemTime::now() - Duration::from_secs(hours * 3600);
            std::fs::File::options()
                .write(true)
                .open(entry)
                .unwrap()
                .set_modified(written)
                .unwrap();
        }
        let finished = change(&plant, device("ascon-y39", 1), &moving_to(3)).await;
        assert_eq!((finished.is_ok(), plant.machine().checksum_due), (is_claimed, !is_claimed));
    }
}

#[tokio::test(start_paused = true)]
async fn an_address_that_awaits_a_power_cycle_is_not_given_twice() {
    let sensor = own_profile(
        "[comms]; address = 'unit'; address_applies = 'after_power_cycle'; \
         [[point]]; name = 'unit'; address = 0; access = 'rw'; setting = true",
    );
    let at = |address| sensor.at((Address(address), sensor.target.line));
    let plant = Plant::new([Machine::plain(1, &[1]), Machine::plain(2, &[2])]);
    assert_eq!(change(&plant, at(1), &moving_to(5)).await.unwrap().failure, None);
    let said = change(&plant, at(2), &moving_to(5)).await.unwrap_err().to_string();
    assert!(said.contains("at address 1, for after its power cycle"), "{said}");
    // The first has been given another address at its panel.
    plant.room().machines[0].words.insert(0, 9);
    assert_eq!(change(&plant, at(2), &moving_to(5)).await.unwrap().failure, None);
}
