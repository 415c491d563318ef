//! Probing address after address, and following up on what is heard.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::event::{Event, Find, Flow};
use super::identify;
use super::plan::{Probe, Scope};
use crate::bus::{Bus, BusError, Heard, Target};
use crate::device;
use crate::error::Result;
use crate::frame::{Address, BaudAndParity, CrcOrder, LineSettings, Parity, Span, Table};
use crate::transport::PortError;

/// A last chance for slow replies before the line settings change.
const TAIL: Duration = Duration::from_millis(60);
/// How long a device that answered late is waited for.
const PATIENCE: Duration = Duration::from_secs(1);
/// This many garbled addresses in a row are the line's doing, not the devices'.
const NOISY_AFTER: usize = 4;
/// Beside a poll that never rests, a scan would otherwise get one probe a turn.
const SHORTEST_TURN: Duration = Duration::from_millis(300);
const PROBES_REMEMBERED: usize = 24;

pub struct Scanner<'a, F> {
    bus: &'a mut Bus,
    scope: &'a Scope,
    report: F,
    stopped: bool,
    waiting: VecDeque<Probe>,
    /// Sent at the present line settings, the newest last.
    recent: VecDeque<Probe>,
    settled: HashSet<(BaudAndParity, Address)>,
    /// How often an address was heard from and then did not answer.
    false_leads: HashMap<(BaudAndParity, Address), u8>,
    /// Garbled addresses, reported once a clean one shows that the line itself is fine.
    garbled: Vec<(Address, LineSettings)>,
    finds: Vec<Find>,
    asked: Vec<(LineSettings, BTreeSet<Address>)>,
    /// Since when it has had the line.
    turn_began: Instant,
}

impl<'a, F: FnMut(Event) -> Result<Flow>> Scanner<'a, F> {
    pub fn new(bus: &'a mut Bus, scope: &'a Scope, report: F) -> Self {
        let (waiting, recent) = (scope.probes().into(), VecDeque::new());
        Self {
            bus,
            scope,
            report,
            waiting,
            recent,
            stopped: false,
            settled: HashSet::new(),
            false_leads: HashMap::new(),
            garbled: Vec::new(),
            finds: Vec::new(),
            asked: Vec::new(),
            turn_began: Instant::now(),
        }
    }

    /// The addresses that have had all their probes, each set with the settings at which that holds.
    pub fn covered(&self) -> Vec<(BTreeSet<Address>, Vec<LineSettings>)> {
        let mut covered: Vec<(BTreeSet<Address>, Vec<LineSettings>)> = Vec::new();
        for (line, asked) in &self.asked {
            let mut addresses = asked.clone();
            for probe in self.waiting.iter().filter(|probe| probe.line == *line) {
                addresses.remove(&probe.address);
            }
            match covered.iter_mut().find(|(same, _)| *same == addresses) {
                Some((_, lines)) => lines.push(*line),
                None => covered.extend((!addresses.is_empty()).then(|| (addresses, vec![*line]))),
            }
        }
        covered.sort_by_key(|(addresses, _)| std::cmp::Reverse(addresses.len()));
        covered
    }

    pub fn is_complete(&self) -> bool {
        self.waiting.is_empty()
    }

    pub async fn run(&mut self) -> Result<()> {
        let mut done = 0;
        while !self.stopped
            && let Some(probe) = self.waiting.pop_front()
        {
            let (address, line) = (probe.address, probe.line);
            match self.bus.open(&self.scope.target(&probe, probe.wait)).await {
                Err(unsupported @ PortError::Unsupported(..)) => {
                    tracing::warn!("{unsupported}. The scan skips them");
                    self.waiting.retain(|waiting| waiting.line != line);
                    continue;
                }
                opened => opened?,
            }
            let left = self.waiting.iter().map(|probe| self.scope.cost(probe)).sum();
            done += 1;
            self.emit(Event::Progress {
                address,
                line,
                done,
                total: done + self.waiting.len(),
                left,
            })?;
            let risky = probe.is_vendor() && self.may_reach_standard_device(&probe);
            if !risky && !self.settled.contains(&(line.baud_and_parity(), address)) {
                self.visit(probe).await?;
            }
            match self.asked.iter_mut().find(|(known, _)| *known == line) {
                Some((_, addresses)) => _ = addresses.insert(address),
                None => self.asked.push((line, BTreeSet::from([address]))),
            }
            self.let_others_in(line).await?;
            if self.waiting.front().is_none_or(|next| next.line != line) {
                let tail = if self.waiting.is_empty() { PATIENCE / 2 } else { TAIL };
                let heard = self.bus.idle_until(Instant::now() + tail).await?;
                self.follow_leads(&heard, line).await?;
                self.report_collisions()?;
                self.recent.clear();
            }
        }
        Ok(())
    }

    /// A slow reply must not fall into another command's turn, so each hand-over has its tail.
    async fn let_others_in(&mut self, line: LineSettings) -> Result<()> {
        if self.turn_began.elapsed() > SHORTEST_TURN && self.bus.is_wanted() {
            let heard = self.bus.idle_until(Instant::now() + TAIL).await?;
            self.follow_leads(&heard, line).await?;
            self.bus.let_others_in();
            let probe =
                self.recent.back().or(self.waiting.front()).filter(|probe| probe.line == line);
            if let Some(probe) = probe {
                self.bus.open(&self.scope.target(probe, probe.wait)).await?;
            }
            self.turn_began = Instant::now();
        }
        Ok(())
    }

    /// Whether a device at this address and baud rate has given standard data. One that was found
    /// may ignore parity, and so hear `probe` too.
    fn may_reach_standard_device(&self, probe: &Probe) -> bool {
        let near = self
            .finds
            .iter()
            .filter(|find| (find.address, find.line.baud) == (probe.address, probe.line.baud));
        near.map(|find| find.line).chain([probe.line]).any(|line| {
            self.bus.gave_standard_data(
                &self.scope.target(&Probe { line, ..probe.clone() }, probe.wait),
            )
        })
    }

    async fn report_find(
        &mut self,
        mut find: Find,
        probe: &Probe,
        wait: Duration,
        slowest: Duration,
    ) -> Result<()> {
        let target = self.scope.target(probe, wait.max(PATIENCE / 4).max(slowest * 3 / 2));
        let is_standard = probe.is_vendor() && self.bus.gave_standard_data(&target);
        let question = if is_standard {
            &target.read_request(Span::single(Table::Holding, 0))
        } else {
            &probe.request
        };
        for earlier in self.finds.iter().filter(|earlier| {
            (earlier.address, earlier.line.baud) == (find.address, find.line.baud)
        }) {
            if identify::is_same_device(self.bus, &target, question, [earlier, &find]).await? {
                return self.emit(Event::IgnoresParity(find.address, find.line));
            }
        }
        // It may be a known device that ignores parity, at one that it cannot be set to.
        let mut plain =
            Find { line: LineSettings { parity: Parity::None, ..find.line }, ..find.clone() };
        let is_free = !self.scope.port.is_gateway()
            && self.scope.overrides.parity.is_none()
            && !self.settled.contains(&(plain.line.baud_and_parity(), find.address));
        if find.profile.is_none()
            && is_free
            && identify::is_same_device(self.bus, &target, question, [&find, &plain]).await?
        {
            self.emit(Event::IgnoresParity(find.address, find.line))?;
            self.settled.insert((plain.line.baud_and_parity(), find.address));
            identify::name(self.bus, self.scope, &mut plain, slowest).await?;
            find = plain;
        }
        let target = Target { line: find.line, ..target };
        if let Some(profile) = &find.profile {
            let mut alike = self
                .finds
                .iter()
                .filter(|earlier| earlier.line == find.line && earlier.is_a(profile))
                .peekable();
            if alike.peek().is_some()
                && let Some(stored) = identify::stored_address(self.bus, &target, profile).await?
                && alike.any(|earlier| earlier.address == stored)
            {
                return self.emit(Event::SecondAddress(stored, find.address));
            }
        } else {
            find.identity = device::ask_identity(self.bus, &target).await?;
        }
        self.finds.push(find.clone());
        // Devices on one line mostly share their settings, so the lines of finds come next.
        let finds = &self.finds;
        self.waiting.make_contiguous().sort_by_key(|probe| {
            let rank = finds
                .iter()
                .position(|find| find.line.baud_and_parity() == probe.line.baud_and_parity());
            (!probe.is_at_factory_settings()).then(|| rank.unwrap_or(usize::MAX))
        });
        self.emit(Event::Found(find))
    }

    fn emit(&mut self, event: Event) -> Result<()> {
        self.stopped = self.stopped || (self.report)(event)? == Flow::Stop;
        Ok(())
    }

    async fn visit(&mut self, probe: Probe) -> Result<()> {
        let heard = self.examine(&probe, self.scope.wait(&probe)).await?;
        let line = probe.line;
        if self.recent.len() == PROBES_REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(probe);
        self.follow_leads(&heard, line).await
    }

    /// Probes one address, again if the answer is unclear, and reports what is there.
    async fn examine(&mut self, probe: &Probe, wait: Duration) -> Result<Heard> {
        let target = self.scope.target(probe, wait);
        let (mut all, mut oddities, mut slowest) = (Heard::default(), 0, Duration::ZERO);
        let is_its = |(sender, _): &&(Address, CrcOrder)| *sender == probe.address;
        for _ in 0..3 {
            let started = Instant::now();
            let heard = self.bus.probe(&target, &probe.request).await?;
            slowest = slowest.max(started.elapsed());
            let odd = heard.garbled || heard.senders.iter().filter(is_its).count() > 1;
            all.senders.extend(heard.senders);
            all.misfit = heard.misfit;
            // This wait says nothing of how slow it is. As a lead, it gets a patient probe.
            if heard.lags && wait < PATIENCE {
                return Ok(all);
            }
            if !odd && all.misfit.is_none() {
                break;
            }
            oddities += usize::from(odd);
        }
        if let Some(reply_error) = all
            .misfit
            .take()
            .filter(|_| self.settled.insert((probe.line.baud_and_parity(), probe.address)))
        {
            self.emit(Event::UnexpectedReply(device::explain(
                BusError::NoReply { reply_error, tries: 3, request: probe.request.clone() },
                self.bus,
                &target,
                None,
            )))?;
            return Ok(all);
        }
        let crowded = oddities > 1;
        match all.senders.iter().find(is_its) {
            None if crowded => self.note_garbled(probe)?,
            None => self.report_collisions()?,
            Some(&(address, order)) => {
                self.report_collisions()?;
                self.settled.insert((probe.line.baud_and_parity(), address));
                let mut find = Find {
                    address,
                    line: probe.line,
                    order,
                    profile: None,
                    crowded,
                    timeout: None,
                    is_heard: false,
                    identity: None,
                };
                identify::name(self.bus, self.scope, &mut find, slowest).await?;
                self.report_find(find, probe, wait, slowest).await?;
            }
        }
        Ok(all)
    }

    fn note_garbled(&mut self, probe: &Probe) -> Result<()> {
        if !self.garbled.contains(&(probe.address, probe.line)) {
            self.garbled.push((probe.address, probe.line));
        }
        if self.garbled.len() < NOISY_AFTER {
            return Ok(());
        }
        self.garbled.clear();
        self.waiting
            .retain(|waiting| waiting.line.baud_and_parity() != probe.line.baud_and_parity());
        self.asked.retain(|(line, _)| *line != probe.line);
        self.emit(Event::Noisy(probe.line))
    }

    fn report_collisions(&mut self) -> Result<()> {
        for (address, line) in std::mem::take(&mut self.garbled) {
            if self.settled.insert((line.baud_and_parity(), address)) {
                self.emit(Event::Collision(address, line))?;
            }
        }
        Ok(())
    }

    /// A frame from an address that is not being asked is a slow device, or somebody else's
    /// traffic. It counts once the address answers a patient probe of its own.
    async fn follow_leads(&mut self, heard: &Heard, line: LineSettings) -> Result<()> {
        for &(address, order) in &heard.senders {
            let station = (line.baud_and_parity(), address);
            let tried = self.false_leads.entry(station).or_default();
            if *tried >= 2 || self.settled.contains(&station) || !self.scope.covers(address) {
                continue;
            }
            let asked = self.recent.iter().rposition(|probe| probe.address == address);
            *tried += 1;
            let is_safe =
                |probe: &Probe| !probe.is_vendor() || !self.may_reach_standard_device(probe);
            let Some(first) = self.scope.probes_at(line, address).into_iter().find(is_safe) else {
                continue;
            };
            let wait = self.scope.wait(&first).max(PATIENCE);
            // Probes that went out while it was thinking may be answered yet, or may have collided.
            self.bus.idle_until(Instant::now() + TAIL).await?;
            self.examine(&Probe { order, ..first }, wait).await?;
            for probe in self.recent.drain(asked.map_or(self.recent.len(), |at| at + 1)..).rev() {
                self.waiting.push_front(probe);
            }
        }
        Ok(())
    }
}
