//! What is owed to a device: a commit write, or the end of a move.
//!
//! A device does not show that it lacks a commit, nor that it is the one that was moved. So each is
//! noted before the first write and struck off after the last, in a file for each port and address.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::new_comms::NewComms;
use crate::error::{Error, Result};
use crate::frame::{Address, Baud, Parity, StopBits};
use crate::profile::Profile;
use crate::text::file::{self, Existing};
use crate::transport::PortName;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub commit: bool,
    /// Where a restore that has not finished saved the settings from before it.
    pub old_settings: Option<String>,
    pub moving: Option<Move>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Move {
    pub to: NewComms,
    /// The places on the way that were free, so that a device there is this one.
    pub route: Vec<Waypoint>,
}

type Waypoint = (Address, Baud, Parity, StopBits);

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

    /// A device is about to be moved through these places, so one that is found there is no
    /// longer any other.
    pub fn strike_from_routes(&self, places: &[Waypoint]) {
        let (Some(folder), Some(port)) = (&self.folder, &self.port) else { return };
        let files = folder.read_dir().into_iter().flatten().flatten();
        for own in
            files.filter(|file| file.file_name().to_string_lossy().starts_with(&format!("{port}.")))
        {
            let mut entry = entry_in(&own.path());
            let Some(Move { route, .. }) = &mut entry.moving else { continue };
            let is_taken = |own: &mut Waypoint| {
                places.iter().any(|place| (place.0, place.1) == (own.0, own.1))
            };
            if route.extract_if(.., is_taken).count() > 0 {
                // The entry that follows at once warns if the journal cannot be written.
                let _ = save(&own.path(), &entry);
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
    file::read(path).ok().and_then(|text| toml::from_str(&text).ok()).unwrap_or_default()
}

fn save(path: &Path, entry: &Entry) -> Result<()> {
    let text = toml::to_string(entry).map_err(|cause| Error::invalid(cause.to_string()))?;
    file::write(path, &text, Existing::Replace)
}
