//! One look at each device that the flags or a site file name.

use super::exit::Exit;
use super::resolve::{Group, Wants};
use super::session::{Purpose, Session};
use super::{console, overhear};
use crate::bus::Bus;
use crate::device::{Device, Record};
use crate::error::{Error, ErrorKind, Result};
use crate::listen::Wanted;
use crate::profile::{PointId, layouts_of};
use crate::site::Job;
use crate::transport::Access;

pub struct Round {
    groups: Vec<Group>,
    /// Whether each result must say which device it is about.
    pub several: bool,
}

impl Round {
    /// Opens nothing.
    pub fn new(session: &Session, wants: &Wants) -> Result<Self> {
        let groups = session.groups(wants)?;
        Ok(Self {
            several: session.flags.site.is_some()
                || groups.iter().any(|group| group.jobs.len() > 1),
            groups,
        })
    }

    pub fn jobs(&self) -> impl Iterator<Item = &Job> + Clone {
        self.groups.iter().flat_map(|group| &group.jobs)
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> + Clone {
        self.jobs().map(|job| &job.device)
    }

    /// The devices that are only listened to.
    pub fn overheard(&self) -> impl Iterator<Item = &Device> {
        self.groups
            .iter()
            .filter(|group| group.way.access == Access::Listen)
            .flat_map(|group| &group.jobs)
            .map(|job| &job.device)
    }

    /// Prints what `show` makes of each device's record, which comes from `read`, or from listening
    /// for what is `wanted`. A device that fails, or a port of a site that does, is reported and hides no other.
    pub async fn make(
        self,
        session: &Session,
        wanted: impl Fn(&Job) -> Wanted,
        read: impl AsyncFn(&mut Device, &mut Bus, &[PointId]) -> Record,
        mut show: impl FnMut(&Job, &Record) -> String,
    ) -> Result<Exit> {
        let mut exit = Exit::Done;
        let report = |error: &Error, device: &Device| match session.flags.site {
            Some(_) if error.kind() != ErrorKind::Port => {
                console::report(&error.clone().within(&device.name))
            }
            _ => console::report(error),
        };
        for Group { way, mut jobs } in self.groups {
            let (name, is_site) = (way.port(session, Purpose::Read)?, way.named.is_some());
            let devices = Vec::from_iter(jobs.iter().map(|job| job.device.clone()));
            if way.access == Access::Listen {
                let source = overhear::source_of(session, name, way.direction, &devices)?;
                let members = jobs.iter().map(|job| (job.device.clone(), wanted(job))).collect();
                let records = match overhear::records(source, members).await {
                    Err(error) if is_site => devices
                        .iter()
                        .map(|device| (device.clone(), device.record(Err(error.clone()))))
                        .collect(),
                    records => records?,
                };
                for (job, (_, record)) in jobs.iter().zip(&records) {
                    console::print(&show(job, record))?;
                    exit = record
                        .readings
                        .as_ref()
                        .err()
                        .map_or(exit, |error| report(error, &job.device));
                }
                continue;
            }
            let layouts = layouts_of(devices.iter().map(|device| &*device.profile));
            let mut link =
                session.link(session.port(name, way.direction, &devices, way.access)?, layouts);
            session.signals.listen()?;
            let mut lost: Option<Error> = None;
            for (index, job) in jobs.iter_mut().enumerate() {
                let (reported, Job { device, points, .. }) = (lost.is_some(), &mut *job);
                if index == 0 {
                    lost = link
                        .with("connecting", async |bus| bus.open(&device.target).await)
                        .await
                        .err()
                        .map(Into::into);
                }
                let record = match &lost {
                    Some(error) if !is_site && index == 0 => return Err(error.clone()),
                    Some(_) if !is_site => break,
                    Some(error) => device.record(Err(error.clone())),
                    None => {
                        link.on(device, "reading", async |device, bus| {
                            read(device, bus, points).await
                        })
                        .await
                    }
                };
                let failure = record.readings.as_ref().err().or(record.failure.as_ref());
                lost = failure.filter(|error| error.kind() == ErrorKind::Port).cloned();
                let reader_is_there = link.print(&show(job, &record)).await?;
                if let Some(error) = failure.filter(|_| !reported) {
                    exit = report(error, &job.device);
                }
                if !reader_is_there {
                    return Ok(exit);
                }
            }
        }
        Ok(exit)
    }
}
