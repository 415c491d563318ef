//! What to ask, and in which order: the likely before the unlikely.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use crate::bus::{Crc, Target};
use crate::device::Overrides;
use crate::frame::{Address, Baud, CrcOrder, LineSettings, Parity, Quirks, Request, Span, Table};
use crate::profile::Profile;
use crate::transport::PortName;

/// Enough for a device that takes 50 ms. A slower one is found by its late reply.
const BRISK_WAIT: Duration = Duration::from_millis(56);
/// Where a device is sought or usually found, also for a USB adapter's delay of 16 ms.
const CAREFUL_WAIT: Duration = Duration::from_millis(67);
/// For factory settings, where a device is likely, and behind a gateway.
const PATIENT_WAIT: Duration = Duration::from_millis(200);
/// About what a Modbus TCP gateway takes to give up.
const GATEWAY_COST: Duration = Duration::from_secs(2);
/// The highest address that the standard allows, and a common default.
const LAST_STANDARD_ADDRESS: u8 = 247;

#[derive(Debug, Clone)]
pub struct Probe {
    pub address: Address,
    pub line: LineSettings,
    pub order: CrcOrder,
    pub request: Request,
    pub quirks: Quirks,
    pub wait: Duration,
}

impl Probe {
    pub fn is_at_factory_settings(&self) -> bool {
        self.wait == PATIENT_WAIT
    }

    /// One maker's read may be another's reset, so it goes only where standard reads get no data.
    pub fn is_vendor(&self) -> bool {
        self.request.shape().function() > 4
    }
}

pub struct Scope {
    /// All that may be recognised.
    pub profiles: Vec<Arc<Profile>>,
    /// Those that are tried only if none of these fits, and that add nothing to the sweep.
    pub companions: Vec<Arc<Profile>>,
    /// The kind of device that is looked for, if the user named one.
    pub wanted: Option<Arc<Profile>>,
    pub addresses: Option<Vec<Address>>,
    pub overrides: Overrides,
    pub port: PortName,
}

impl Scope {
    fn sought(&self) -> &[Arc<Profile>] {
        self.wanted.as_ref().map_or(&self.profiles, std::slice::from_ref)
    }

    pub(super) fn covers(&self, address: Address) -> bool {
        address != Address::BROADCAST
            && self.addresses.as_ref().is_none_or(|listed| listed.contains(&address))
    }

    fn line(&self, baud: Baud, parity: Parity) -> LineSettings {
        let pinned = Overrides { baud: Some(baud), parity: Some(parity), ..Overrides::default() };
        // A gateway has one line setting, which cannot be changed from here.
        let pinned = if self.port.is_gateway() { Overrides::default() } else { pinned };
        self.overrides.over(&pinned).line(self.wanted.as_deref())
    }

    fn factory_line(&self, profile: &Profile) -> LineSettings {
        self.line(profile.line.settings.baud, profile.line.settings.parity)
    }

    /// The factory lines, then all of them; 9600 8N1, the commonest, leads both.
    fn lines(&self) -> (Vec<LineSettings>, Vec<LineSettings>) {
        let mut factory: Vec<LineSettings> =
            self.sought().iter().map(|profile| self.factory_line(profile)).collect();
        factory.sort_by_key(|line| *line != LineSettings::default());
        let mut all = factory.clone();
        if self.wanted.is_none() {
            all.extend(
                Baud::COMMON.iter().flat_map(|&baud| {
                    Parity::ALL.iter().map(move |&parity| self.line(baud, parity))
                }),
            );
        }
        for line in self.sought().iter().map(|profile| &profile.line) {
            all.extend(line.bauds.iter().flat_map(|&baud| {
                line.parities.iter().map(move |&parity| self.line(baud, parity))
            }));
        }
        (without_repeats(factory), without_repeats(all))
    }

    pub(super) fn probes(&self) -> Vec<Probe> {
        let mut probes = Vec::new();
        for profile in self.sought().iter().filter(|profile| self.covers(profile.line.address)) {
            let (line, address) = (self.factory_line(profile), profile.line.address);
            let mut own = self.own_probes(Some(profile), line, address);
            if self.wanted.is_none() && own.iter().any(Probe::is_vendor) {
                own.splice(
                    ..0,
                    self.own_probes(None, line, address)
                        .into_iter()
                        .chain(self.input_probes(line, address)),
                );
            }
            own.retain(|new| {
                !probes.iter().any(|old: &Probe| {
                    (old.address, old.line, old.order, &old.request)
                        == (new.address, new.line, new.order, &new.request)
                })
            });
            probes.extend(own.into_iter().map(|probe| Probe { wait: PATIENT_WAIT, ..probe }));
        }
        let addresses: Vec<Address> =
            (1..=255).map(Address).filter(|&address| self.covers(address)).collect();
        let (factory, all) = self.lines();
        let mut visited = HashSet::new();
        let commonest = &factory[..factory.len().min(1)];
        // The standard's own default is 19200 8E1.
        let usual = [
            commonest,
            &Vec::from_iter(
                all.iter()
                    .copied()
                    .filter(|line| (line.baud.get(), line.parity) == (19200, Parity::Even)),
            ),
        ]
        .concat();
        type Round<'a> = (&'a [LineSettings], fn(u8) -> bool);
        let rounds: [Round; 6] = [
            (commonest, |address| address <= 16),
            (&all, |address| address <= 4 || address == LAST_STANDARD_ADDRESS),
            (&usual, |_| true),
            (&factory, |_| true),
            (&all, |address| address <= 32),
            (&all, |_| true),
        ];
        for (lines, takes) in rounds {
            for &line in lines {
                let is_usual = |address: &Address| {
                    self.sought()
                        .iter()
                        .any(|profile| profile.line.usual_addresses.contains(address))
                };
                let mut round: Vec<Address> =
                    addresses.iter().copied().filter(|address| takes(address.0)).collect();
                round.sort_by_key(|address| !is_usual(address));
                round.retain(|&address| visited.insert((line, address)));
                probes.extend(round.into_iter().flat_map(|address| self.probes_at(line, address)));
            }
        }
        probes
    }

    /// Any device refuses a standard read if it cannot answer it. A profile's own read and CRC
    /// order are used where that device is sought, or usually found.
    pub(super) fn probes_at(&self, line: LineSettings, address: Address) -> Vec<Probe> {
        let specialists = self.sought().iter().filter(|profile| {
            let is_usual = profile.line.usual_addresses.contains(&address)
                && (self.port.is_gateway() || profile.line.can_be(line));
            self.wanted.is_some() || is_usual
        });
        let mut probes: Vec<Probe> =
            specialists.flat_map(|profile| self.own_probes(Some(profile), line, address)).collect();
        let standard = |probe: &Probe| {
            probe.order == CrcOrder::Little && probe.request.shape().function() == 3
        };
        if self.wanted.is_none() && !probes.iter().any(standard) {
            probes.extend(self.own_probes(None, line, address));
        }
        if self.wanted.is_none() && probes.iter().any(Probe::is_vendor) {
            probes.extend(self.input_probes(line, address));
        }
        probes.sort_by_key(Probe::is_vendor);
        probes
    }

    /// Some meters ignore everything but a read of input registers.
    fn input_probes(&self, line: LineSettings, address: Address) -> impl Iterator<Item = Probe> {
        let request = Request::read(first_inputs());
        self.own_probes(None, line, address)
            .into_iter()
            .map(move |probe| Probe { request: request.clone(), ..probe })
    }

    fn own_probes(
        &self,
        profile: Option<&Arc<Profile>>,
        line: LineSettings,
        address: Address,
    ) -> Vec<Probe> {
        let span = profile.and_then(|profile| profile.sample_reads().first().copied());
        let quirks = profile.map(|profile| profile.protocol.quirks).unwrap_or_default();
        let request = Request::read_from(span.unwrap_or(Span::single(Table::Holding, 0)), quirks);
        let wait = if profile.is_some() { CAREFUL_WAIT } else { BRISK_WAIT };
        let orders = match self.overrides.crc(profile.map(Arc::as_ref)) {
            _ if matches!(self.port, PortName::ModbusTcp(_)) => vec![CrcOrder::Little],
            Crc::Known(order) => vec![order],
            Crc::Trying(order) => vec![order, order.reversed()],
        };
        orders
            .into_iter()
            .map(|order| Probe { address, line, order, request: request.clone(), quirks, wait })
            .collect()
    }

    pub(super) fn wait(&self, probe: &Probe) -> Duration {
        self.overrides.timeout.unwrap_or(if self.port.is_gateway() {
            PATIENT_WAIT
        } else {
            probe.wait
        })
    }

    /// The most that any device sought needs.
    pub(super) fn silence(&self) -> Duration {
        self.sought()
            .iter()
            .map(|profile| profile.line.silence.max(profile.line.silence_after))
            .max()
            .unwrap_or_default()
    }

    pub(super) fn target(&self, probe: &Probe, timeout: Duration) -> Target {
        let (crc, silence, gap) = (Crc::Known(probe.order), self.silence(), self.overrides.gap);
        let (quirks, timeout_is_stated) = (probe.quirks, self.overrides.timeout.is_some());
        Target {
            crc,
            silence,
            gap,
            quirks,
            timeout_is_stated,
            ..Target::new(probe.address, probe.line, timeout)
        }
    }

    /// How long a probe takes when nothing answers.
    pub(super) fn cost(&self, probe: &Probe) -> Duration {
        if let (PortName::ModbusTcp(_), None) = (&self.port, self.overrides.timeout) {
            return GATEWAY_COST;
        }
        probe.line.time_for(probe.request.pdu().len() + 4)
            + self.wait(probe).max(self.overrides.gap.unwrap_or_default())
    }
}

/// Two of them, since a meter refuses half of a float.
pub(super) fn first_inputs() -> Span {
    Span::single(Table::Input, 0).reaching(Span::single(Table::Input, 1))
}

fn without_repeats(mut lines: Vec<LineSettings>) -> Vec<LineSettings> {
    let mut seen = HashSet::new();
    lines.retain(|line| seen.insert(*line));
    lines
}
