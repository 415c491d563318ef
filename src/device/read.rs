//! Reading points, once or every cycle.

use std::collections::BTreeSet;
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::alarm::Alarm;
use super::faults::FaultReport;
use super::ignored::Ignored;
use super::model::Device;
use super::reads::Reads;
use crate::bus::{Bus, Patience};
use crate::error::{Error, Reason, Result};
use crate::frame::{Address, Span};
use crate::profile::{PointId, Profile, Raw, Reading};

/// How long a setting that only gives a unit, or explains a fault, is trusted.
const UNIT_LIFETIME: Duration = Duration::from_secs(30);
/// How often a value is read while what it rests on keeps changing, before that cycle gives it up.
const MOST_PASSES: usize = 3;
/// How long blocks stay split after a refusal, before the whole ones are tried again.
const PLAN_LIFETIME: Duration = Duration::from_secs(600);

/// One reading of one device.
#[derive(Debug, Clone)]
pub struct Record {
    pub time: Timestamp,
    pub device: Arc<str>,
    pub profile: Arc<Profile>,
    pub address: Address,
    pub alarms: Arc<[Alarm]>,
    pub readings: Result<Vec<Reading>>,
    /// Why some of the readings have no value, if the device refused or ignored them.
    pub failure: Option<Error>,
    /// Where they were asked for.
    pub faults: Option<Box<FaultReport>>,
}

impl Record {
    /// Whether its profile or an alarm can show a fault.
    pub fn knows_faults(&self) -> bool {
        self.profile.knows_faults() || !self.alarms.is_empty()
    }

    /// False if no request went to the device, so that its silence says nothing about it.
    pub fn was_asked(&self) -> bool {
        let reason = self.readings.as_ref().err().and_then(Error::reason);
        !matches!(reason, Some(Reason::LineHeld | Reason::OtherMaster | Reason::MasterSilent))
    }

    /// Why the record, or some of its points, has no value.
    pub fn problems(&self) -> Option<String> {
        let of_point = |reading: &Reading| {
            Some(format!("{}: {}", self.profile[reading.point].name, reading.value.problem()?))
        };
        let text = match &self.readings {
            Ok(readings) => readings.iter().filter_map(of_point).collect::<Vec<_>>().join("; "),
            Err(error) => error.to_string(),
        };
        Some(text).filter(|text| !text.is_empty())
    }
}

/// The requests for a fixed set of points.
#[derive(Debug, Clone)]
pub struct Reader {
    pub points: Vec<PointId>,
    context: Vec<PointId>,
    whole: Reads,
    /// Without the settled points, if that saves anything.
    quick: Option<Reads>,
    /// Settings that only give a unit or explain a fault.
    settled: BTreeSet<PointId>,
    /// The points whose unit comes from a setting that `quick` leaves out.
    measured: Vec<PointId>,
    planned_at: Instant,
    units_read_at: Option<Instant>,
    ignored: Ignored,
}

impl Reader {
    pub fn new(profile: &Profile, points: Vec<PointId>) -> Self {
        Self::with_context(profile, points, Vec::new())
    }

    /// Also reads what it takes to judge the faults among `points`.
    pub fn for_faults(profile: &Profile, points: Vec<PointId>) -> Self {
        let context = profile.fault_context(&points);
        Self::with_context(profile, points, context)
    }

    /// `context` is read too, its settings only now and then.
    pub fn with_context(profile: &Profile, points: Vec<PointId>, context: Vec<PointId>) -> Self {
        let all = [&points[..], &context].concat();
        let always = profile.reached_from(&all, |point| {
            point.number_sources().chain(point.unless).chain(point.confirmed_by)
        });
        let sources = profile.sources_of(&all).into_iter().chain(context.iter().copied());
        let (settled, live): (BTreeSet<_>, BTreeSet<_>) =
            sources.partition(|id| profile[*id].setting && always.binary_search(id).is_err());
        let mut needed = [points.clone(), Vec::from_iter(live)].concat();
        let rests_on_setting =
            |id: &PointId| profile[*id].measure_sources().any(|source| settled.contains(&source));
        let measured = points.iter().copied().filter(rests_on_setting).collect();
        let quick = Reads::plan(profile, &needed, &settled);
        needed.extend(&settled);
        let whole = Reads::plan(profile, &needed, &settled);
        let quick = Some(quick).filter(|quick| *quick != whole);
        Self {
            points,
            context,
            whole,
            quick,
            settled,
            measured,
            planned_at: Instant::now(),
            units_read_at: None,
            ignored: Ignored::default(),
        }
    }

    /// Reads the units again next time, as is due when the device may have been replaced.
    pub fn forget_units(&mut self) {
        self.units_read_at = None;
    }

    /// A point that the device refuses or ignores costs only its own value: see `Device::failure`.
    pub async fn read(
        &mut self,
        device: &mut Device,
        bus: &mut Bus,
        patience: Patience<'_>,
    ) -> Result<Vec<Reading>> {
        if self.planned_at.elapsed() > PLAN_LIFETIME {
            let (points, context) = (take(&mut self.points), take(&mut self.context));
            *self = Self {
                ignored: take(&mut self.ignored),
                ..Self::with_context(&device.profile, points, context)
            };
        }
        let mut fresh = self.units_read_at.take().filter(|at| at.elapsed() < UNIT_LIFETIME);
        let before = device.raws(&self.measured);
        self.fetch(device, bus, fresh.is_some(), patience).await?;
        if fresh.is_some()
            && self.quick.is_some()
            && before
                .iter()
                .zip(device.raws(&self.measured))
                .any(|(old, new)| leaps(old.as_ref(), new.as_ref()))
        {
            fresh = None;
            self.fetch(device, bus, false, Patience { brief: None, ..patience }).await?;
        }
        self.ignored.is_repeated = true;
        self.units_read_at = fresh.or_else(|| Some(Instant::now()));
        Ok(self.points.iter().map(|&id| device.reading(id)).collect())
    }

    async fn fetch(
        &mut self,
        device: &mut Device,
        bus: &mut Bus,
        quickly: bool,
        mut patience: Patience<'_>,
    ) -> Result<()> {
        let reads = self.quick.as_mut().filter(|_| quickly).unwrap_or(&mut self.whole);
        let mut restless = Vec::new();
        for _ in 0..MOST_PASSES {
            if device.raws(&reads.apart).contains(&None) {
                device.fetch_sources(bus, &reads.apart, &mut self.ignored, patience).await?;
            }
            let (apart, before) = (reads.apart.clone(), device.raws(&reads.apart));
            let done =
                device.fetch(bus, reads.blocks.clone(), Some(&mut self.ignored), patience).await?;
            patience.brief = None;
            if done != reads.blocks {
                *reads = Reads::of(&device.profile, done, &self.settled);
            }
            device.fetch_sources(bus, &reads.read_again, &mut self.ignored, patience).await?;
            // One that a split has only now parted from its value was not read before it.
            let is_steady = |id: &PointId| {
                let before = apart.binary_search(id).ok().and_then(|at| before[at].as_ref());
                device.snapshot.get(*id).is_none_or(|now| Some(now) == before)
            };
            restless = reads.apart.iter().copied().filter(|id| !is_steady(id)).collect();
            if restless.is_empty() {
                break;
            }
        }
        restless.into_iter().for_each(|id| device.snapshot.set_lacking(id, Reason::Unsteady, None));
        Ok(())
    }
}

/// Whether a value has changed as it would with its unit.
fn leaps(old: Option<&Raw>, new: Option<&Raw>) -> bool {
    match (old, new) {
        (Some(Raw::Int(old)), Some(Raw::Int(new))) => (old - new).abs() > (old.abs() / 20).max(10),
        (Some(Raw::Float(old)), Some(Raw::Float(new))) => (old - new).abs() > old.abs() / 20.0,
        _ => false,
    }
}

impl Device {
    fn raws(&self, points: &[PointId]) -> Vec<Option<Raw>> {
        points.iter().map(|&id| self.snapshot.get(id).cloned()).collect()
    }

    /// One that is refused or ignored costs only the values that rest on it.
    async fn fetch_sources(
        &mut self,
        bus: &mut Bus,
        sources: &[PointId],
        ignored: &mut Ignored,
        patience: Patience<'_>,
    ) -> Result<()> {
        if sources.is_empty() {
            return Ok(());
        }
        match self.fetch(bus, self.profile.plan(sources), Some(ignored), patience).await {
            Err(error) if error.reason().is_some_and(Reason::is_about_one_point) => Ok(()),
            fetched => fetched.map(drop),
        }
    }

    pub async fn read(&mut self, bus: &mut Bus, points: &[PointId]) -> Result<Vec<Reading>> {
        Reader::new(&self.profile, points.to_vec()).read(self, bus, Patience::default()).await
    }

    /// Reads these points alone, without what their units depend on. Any refusal is an error.
    pub async fn refresh(&mut self, bus: &mut Bus, points: &[PointId]) -> Result<()> {
        self.refresh_with(bus, points, Patience::default()).await
    }

    pub async fn refresh_with(
        &mut self,
        bus: &mut Bus,
        points: &[PointId],
        patience: Patience<'_>,
    ) -> Result<()> {
        self.fetch(bus, self.profile.plan(points), None, patience).await?;
        points.iter().find_map(|&id| self.snapshot.failure_of(id)).cloned().map_or(Ok(()), Err)
    }

    pub async fn read_span(&self, bus: &mut Bus, span: Span) -> Result<Vec<u8>> {
        bus.read(&self.target, span, Patience::default())
            .await
            .map_err(|error| self.explain(bus, error))
    }

    pub fn record(&self, readings: Result<Vec<Reading>>) -> Record {
        let (device, profile) = (Arc::clone(&self.name), Arc::clone(&self.profile));
        let failure = self.failure().filter(|_| readings.is_ok());
        Record {
            time: Timestamp::now(),
            device,
            profile,
            address: self.target.address,
            alarms: Arc::clone(&self.alarms),
            readings,
            failure,
            faults: None,
        }
    }

    /// A record of `points` and of all the fault points, with the faults among them.
    pub async fn examine(&mut self, bus: &mut Bus, points: Vec<PointId>) -> Record {
        let mut reader = Reader::for_faults(&self.profile, self.with_fault_points(points));
        let readings = reader.read(self, bus, Patience::default()).await;
        let faults = readings.as_ref().ok().map(|readings| self.faults_among(readings).into());
        Record { faults, ..self.record(readings) }
    }

    pub async fn ping(&self, bus: &mut Bus) -> Result<()> {
        bus.ping(&self.target).await.map_err(|error| self.explain(bus, error))
    }
}
