//! From a profile's text to a checked `Profile`. Every error points at its place in the file.

mod actions;
mod codecs;
mod features;
mod groups;
mod header;
mod links;
mod lints;
mod loader;
mod overlaps;
mod points;
mod sources;

use std::collections::HashMap;

use super::features::{Applies, Comms};
use super::model::Profile;
use super::{plan, schema};
use crate::error::Result;
use crate::frame::Span;
use crate::text::Source;
use loader::Loader;
pub use points::RESERVED_NAMES;

impl Profile {
    pub fn load(source: &Source) -> Result<Self> {
        Self::parse(source, false)
    }

    /// Also refuses what loads, and would fail once it is used.
    pub fn check(source: &Source) -> Result<Self> {
        Self::parse(source, true)
    }

    fn parse(source: &Source, strict: bool) -> Result<Self> {
        let file: schema::File = source.parse()?;
        source.check_format(&file.format)?;
        if file.point.is_empty() {
            return Err(source.error(&file.name, "the profile has no [[point]]"));
        }
        Self::build(source, &file, strict)
    }

    /// For a device that nothing is known of.
    pub fn blank() -> Result<Self> {
        let source = Source::new("", "format = 1\nname = \"device\"");
        Self::build(&source, &source.parse()?, false)
    }

    pub fn is_blank(&self) -> bool {
        self.points.is_empty()
    }

    fn build(source: &Source, file: &schema::File, strict: bool) -> Result<Self> {
        let mut loader = Loader { source, file, lists: HashMap::new() };
        loader.lists = loader.lists()?;
        let name = loader.profile_name()?;
        let mut profile = Self {
            handle: name.clone(),
            name,
            aliases: file.aliases.clone(),
            description: file.description.clone(),
            line: loader.line(),
            protocol: loader.protocol()?,
            options: loader.options()?,
            points: Vec::new(),
            actions: Vec::new(),
            history: None,
            series: None,
            comms: Comms {
                address: None,
                baud: None,
                parity: None,
                address_applies: Applies::Unknown,
                line_applies: Applies::AfterPowerCycle,
                note: None,
            },
            recognition: Vec::new(),
            names: HashMap::new(),
            runs: Vec::new(),
            reaches: Vec::new(),
            confirmed: Vec::new(),
            samples: Default::default(),
        };
        let origins = loader.add_points(&mut profile)?;
        loader.link_points(&mut profile, &origins)?;
        loader.group_points(&mut profile, &origins)?;
        profile.confirmed = profile.ids_where(|point| point.confirmed_by.is_some());
        profile.actions = loader.actions(&profile)?;
        profile.history =
            file.history.as_ref().map(|ring| loader.history(&profile, ring)).transpose()?;
        profile.series =
            file.series.as_ref().map(|series| loader.series(&profile, series)).transpose()?;
        profile.comms = loader.comms(&profile)?;
        profile.line.stop_bits_without_parity =
            profile.line.stop_bits_without_parity.or(features::stop_bits_without_parity(&profile));
        profile.recognition = loader.recognition(&profile)?;
        loader.check_overlaps(&profile, &origins)?;
        let readable = profile.points.iter().filter(|point| point.is_readable());
        let mut spans: Vec<Span> = readable.map(|point| point.reach()).collect();
        spans.extend(profile.history.iter().flat_map(|history| &history.slots));
        spans.extend(profile.series.iter().map(|series| series.span));
        profile.runs = plan::runs_of(spans, 0);
        profile.reaches = plan::runs_of(profile.runs.clone(), profile.protocol.max_gap);
        if strict {
            loader.lint(&profile, &origins)?;
        }
        Ok(profile)
    }
}
