//! What is owed to a device: a commit write, or the end of a move.
//!
//! A device does not show that it lacks a commit, nor that it is the one that was moved. So each is
//! noted before the first write and struck off after the last, in a file for each port and address.
//! Another device may have that port and address by now, so an entry is checked before it is believed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::new_comms::NewComms;
use super::plan::Place;
use crate::error::{Error, Result};
use crate::frame::{Address, Baud, LineSettings, Parity, StopBits};
use crate::profile::Profile;
use crate::text::file::{self, Existing};
use crate::transport::PortName;

/// After this, a device at the end of a move may be any device.
const MOVE_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// The same for the rest of an entry, which claims no device. A commit stays owed.
const NOTE_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub commit: bool,
    /// Where a restore that has not finished saved the settings from before it.
    pub old_settings: Option<String>,
    pub moving: Option<Move>,
    pub awaits: Option<Awaited>,
}

/// An address that a device has stored, and takes with its next power cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Awaited {
    pub address: Address,
    /// Where it answers until then.
    pub at: Waypoint,
}

/// What a device is known by: settings with their raw content, and faults in its log.
pub type Marks = BTreeMap<String, String>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Move {
    pub to: NewComms,
    /// The places on the way that were free, so that a device there is this one.
    pub route: Vec<Waypoint>,
    #[serde(default)]
    pub marks: Marks,
}

type Waypoint = (Address, Baud, Parity, StopBits);

pub fn waypoint((address, line): Place) -> Waypoint {
    (address, line.baud, line.parity, line.stop_bits)
}

pub fn place_of((address, baud, parity, stop_bits): Waypoint) -> Place {
    (address, LineSettings { baud, parity, stop_bits })
}

#[derive(Debug, Clone)]
pub struct Journal {
    /// `None` if the user has no home.
    folder: Option<PathBuf>,
    /// `None` for a port whose devices last no longer than the process.
    port: Option<String>,
}

impl Journal {
    /// In the user's state folder.
    pub fn of(port: &PortName) -> Self {
        let named = std::env::var_os("RTUCTL_STATE_DIR").filter(|folder| !folder.is_empty());
        let usual = || Some(dirs::state_dir().or_else(dirs::data_local_dir)?.join("rtuctl"));
        Self::within(named.map(PathBuf::from).or_else(usual), port)
    }

    pub fn within(state_folder: Option<PathBuf>, port: &PortName) -> Self {
        let port = (*port != PortName::Demo).then(|| file::name_for(&port.canonical()));
        Self { folder: state_folder.map(|folder| folder.join("journal")), port }
    }

    /// With the profile's name, since devices at different line settings may share an address.
    fn path(&self, profile: &Profile, address: Address) -> Option<PathBuf> {
        let name = format!("{}.{address}.{}.toml", self.port.as_ref()?, profile.name);
        Some(self.folder.as_ref()?.join(name))
    }

    pub fn entry(&self, profile: &Profile, address: Address) -> Entry {
        self.path(profile, address).map(|path| entry_in(&path)).unwrap_or_default()
    }

    /// Every entry of this port, with the name of its profile.
    fn files(&self) -> Vec<(String, PathBuf)> {
        let (Some(folder), Some(port)) = (&self.folder, &self.port) else { return Vec::new() };
        let own = |file: std::fs::DirEntry| {
            let name = file.file_name().into_string().ok()?;
            let (_address, profile) =
                name.strip_prefix(&format!("{port}."))?.strip_suffix(".toml")?.split_once('.')?;
            Some((profile.to_owned(), file.path()))
        };
        folder.read_dir().into_iter().flatten().flatten().filter_map(own).collect()
    }

    /// The devices that were given `address` for after a power cycle: each one's profile and place.
    pub fn waiting_for(&self, address: Address) -> Vec<(String, Place)> {
        let waiting = |(profile, path): (String, PathBuf)| {
            let awaited = entry_in(&path).awaits.filter(|awaited| awaited.address == address)?;
            Some((profile, place_of(awaited.at)))
        };
        self.files().into_iter().filter_map(waiting).collect()
    }

    /// A device is about to be moved through these places, so one that is found there is no
    /// longer any other.
    pub fn strike_from_routes(&self, places: &[Waypoint]) {
        for (_, path) in self.files() {
            let mut entry = entry_in(&path);
            let Some(Move { route, .. }) = &mut entry.moving else { continue };
            let is_taken = |own: &mut Waypoint| {
                places.iter().any(|place| (place.0, place.1) == (own.0, own.1))
            };
            if route.extract_if(.., is_taken).count() > 0 {
                // The entry that follows at once warns if the journal cannot be written.
                let _ = save(&path, &entry);
            }
        }
    }

    pub fn update(
        &self,
        profile: &Profile,
        address: Address,
        change: impl FnOnce(&mut Entry),
    ) -> Result<()> {
        let old = self.entry(profile, address);
        let mut entry = old.clone();
        change(&mut entry);
        if entry == old || self.port.is_none() {
            return Ok(());
        }
        let (Some(folder), Some(path)) = (&self.folder, self.path(profile, address)) else {
            return Err(Error::invalid("there is no state folder; set RTUCTL_STATE_DIR"));
        };
        if entry == Entry::default() {
            return std::fs::remove_file(&path)
                .map_err(|cause| file::cannot("remove", &path, &cause));
        }
        std::fs::create_dir_all(folder).map_err(|cause| file::cannot("create", folder, &cause))?;
        save(&path, &entry)
    }
}

fn entry_in(path: &Path) -> Entry {
    let Ok(written) = path.metadata().and_then(|found| found.modified()) else {
        return Entry::default();
    };
    let age = written.elapsed().unwrap_or_else(|ahead| ahead.duration());
    let saved = file::read(path).ok().and_then(|text| toml::from_str::<Entry>(&text).ok());
    // An empty entry is never saved, so that is a damaged one too. A spare commit does no harm.
    let Some(entry) = saved.filter(|entry| *entry != Entry::default()) else {
        return Entry { commit: true, ..Entry::default() };
    };
    Entry {
        commit: entry.commit,
        moving: entry.moving.filter(|_| age < MOVE_LIFETIME),
        old_settings: entry.old_settings.filter(|_| age < NOTE_LIFETIME),
        awaits: entry.awaits.filter(|_| age < NOTE_LIFETIME),
    }
}

fn save(path: &Path, entry: &Entry) -> Result<()> {
    let text = toml::to_string(entry).map_err(|cause| Error::invalid(cause.to_string()))?;
    file::write(path, &text, Existing::Replace)
}
