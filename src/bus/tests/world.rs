//! A device, a link and another master in simulated time, around a machine with no driver.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use super::*;
use crate::bus::link::Link;
use crate::bus::machine::{Action, Input, Job, Machine};
use crate::text::hex::spaced;

/// What a device does with a read that nobody wants from it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manner {
    Answers,
    Refuses,
    IgnoresOtherFunctions,
    IgnoresAllElse,
}

/// What happens to one reply.
#[derive(Debug, Clone, Default)]
pub struct Fate {
    pub delay: Duration,
    pub lost: bool,
    pub flipped_bit: Option<usize>,
    pub noise: Vec<u8>,
    /// How long its request waited behind a gateway's other clients.
    pub queued: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Path {
    Serial {
        echo: bool,
    },
    /// It passes on every reply, and no other client's requests.
    Converter,
    /// It retries, takes the next valid frame for the reply, and drops those that come while it is idle.
    Gateway {
        timeout: Duration,
        retries: u32,
    },
}

#[derive(Debug, Clone)]
pub struct OtherMaster {
    pub active: Range<Duration>,
    pub period: Duration,
    pub reads: Span,
}

#[derive(Debug, Clone)]
pub struct Setup {
    pub path: Path,
    pub manner: Manner,
    pub latency: Duration,
    pub fates: Vec<Fate>,
    pub outage: Range<Duration>,
    pub other_master: Option<OtherMaster>,
    pub second_master: SecondMaster,
}

/// The device refuses a read that starts here, and ignores one that starts there.
pub const REFUSED: u16 = 0x208;
pub const IGNORED: u16 = 0x2F0;

enum Event {
    ToMaster(Vec<u8>),
    ToDevice(Vec<u8>),
    Reply(Vec<u8>),
    /// A whole frame from the device, as a gateway hears it.
    ToGateway(Vec<u8>),
    GatewayTries(u32),
    OtherMasterAsks,
}

pub struct World {
    pub setup: Setup,
    machine: Machine,
    origin: Instant,
    pub clock: Duration,
    events: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    device_free_at: Duration,
    line_free_at: Duration,
    /// The Modbus TCP requests that the gateway has not answered, and its next timer.
    queue: VecDeque<Vec<u8>>,
    gateway_timer: Option<(Duration, u64)>,
    gateway_is_listening: bool,
    /// The last request that the device worked on, and its delay.
    last_work: (Vec<u8>, Duration),
    /// The machine's frames, and the other master's, each with its time.
    pub sent: Vec<(Duration, Vec<u8>)>,
    pub other_requests: Vec<Duration>,
    received: Vec<(Duration, Vec<u8>)>,
}

fn wire_time(frame: &[u8]) -> Duration {
    LineSettings::default().time_for(frame.len())
}

impl World {
    pub fn new(setup: Setup) -> Self {
        let link = match setup.path {
            Path::Serial { .. } => Link::SERIAL,
            Path::Converter => Link::CONVERTER,
            Path::Gateway { .. } => Link::MODBUS_TCP,
        };
        let origin = Instant::now();
        let mut world = Self {
            machine: Machine::new(
                origin,
                ("test".into(), link),
                setup.second_master,
                Default::default(),
            ),
            setup,
            origin,
            clock: Duration::ZERO,
            events: BTreeMap::new(),
            scheduled: 0,
            device_free_at: Duration::ZERO,
            line_free_at: Duration::ZERO,
            queue: VecDeque::new(),
            gateway_timer: None,
            gateway_is_listening: false,
            last_work: Default::default(),
            sent: Vec::new(),
            other_requests: Vec::new(),
            received: Vec::new(),
        };
        if let Some(other) = &world.setup.other_master {
            world.schedule(other.active.start, Event::OtherMasterAsks);
        }
        world.tell(Input::Turn(None));
        world
    }

    pub fn tell(&mut self, input: Input) -> Action {
        self.machine.handle(self.origin + self.clock, input)
    }

    pub fn run(&mut self, job: Job) -> Result<Vec<u8>, BusError> {
        let mut action = self.tell(Input::Start(job.into()));
        for _ in 0..100_000 {
            action = match action {
                Action::Open(settings) => self.tell(Input::Opened(settings, &[])),
                Action::HangUp => self.tell(Input::ClosedByUs),
                Action::Send(frame) => {
                    self.send(frame);
                    self.tell(Input::Sent)
                }
                Action::Listen { until, .. } => {
                    self.listen(until.at().saturating_duration_since(self.origin))
                }
                Action::Done(result) => return result,
            };
        }
        panic!("the job never ends: {action:?}");
    }

    pub fn idle(&mut self, time: Duration) {
        let (end, mut action) = (self.clock + time, self.tell(Input::Idle));
        while let (true, Action::Listen { until, .. }) = (self.clock < end, &action) {
            action = self.listen(end.min(until.at() - self.origin));
        }
    }

    /// The last frames, for a failure's message.
    pub fn story(&self) -> String {
        let sent = self.sent.iter().map(|(at, bytes)| (at, '>', bytes));
        let mut all =
            Vec::from_iter(sent.chain(self.received.iter().map(|(at, bytes)| (at, '<', bytes))));
        all.sort();
        let lines = all[all.len().saturating_sub(30)..].iter();
        lines
            .map(|(at, way, bytes)| format!("\n{:6} {way} {}", at.as_millis(), spaced(bytes)))
            .collect()
    }

    fn schedule(&mut self, at: Duration, event: Event) -> (Duration, u64) {
        self.scheduled += 1;
        self.events.insert((at, self.scheduled), event);
        (at, self.scheduled)
    }

    fn listen(&mut self, until: Duration) -> Action {
        while let Some(next) = self.events.first_entry().filter(|next| next.key().0 <= until) {
            let ((at, _), event) = next.remove_entry();
            self.clock = self.clock.max(at);
            match event {
                Event::ToMaster(bytes) => {
                    match self.received.last_mut().filter(|(last, _)| *last + ms(4) > at) {
                        Some(frame) => *frame = (at, [&frame.1[..], &bytes].concat()),
                        None => self.received.push((at, bytes.clone())),
                    }
                    return self.tell(Input::Bytes(&bytes));
                }
                Event::ToDevice(request) => self.answer(&request),
                Event::Reply(bytes) => _ = self.transmit(self.clock, &bytes),
                Event::ToGateway(frame) => self.gateway_hears(&frame),
                Event::GatewayTries(done) => self.gateway_tries(done),
                Event::OtherMasterAsks => self.other_master_asks(),
            }
        }
        self.clock = self.clock.max(until);
        self.tell(Input::Deadline)
    }

    /// Puts `bytes` on the line, no sooner than `at`, and gives the time of their end.
    fn transmit(&mut self, at: Duration, bytes: &[u8]) -> Duration {
        let mut end = at.max(self.line_free_at);
        for piece in bytes.chunks(3) {
            end += wire_time(piece);
            self.schedule(end, Event::ToMaster(piece.into()));
        }
        self.line_free_at = end;
        end
    }

    fn send(&mut self, frame: Vec<u8>) {
        self.sent.push((self.clock, frame.clone()));
        match self.setup.path {
            Path::Gateway { .. } => {
                self.queue.push_back(frame);
                if self.queue.len() == 1 {
                    self.gateway_takes_next();
                }
            }
            // On two wires, it collides with a frame that is under way.
            Path::Serial { .. }
                if self.other_requests.last().is_some_and(|end| *end > self.clock) => {}
            path => {
                if path == (Path::Serial { echo: true }) {
                    let free_at = std::mem::take(&mut self.line_free_at);
                    self.line_free_at = self.transmit(self.clock, &frame).max(free_at);
                }
                self.schedule(self.clock + wire_time(&frame), Event::ToDevice(frame));
            }
        }
    }

    fn other_master_asks(&mut self) {
        let Some(other) =
            self.setup.other_master.clone().filter(|other| self.clock < other.active.end)
        else {
            return;
        };
        self.schedule(self.clock + other.period, Event::OtherMasterAsks);
        let request = sealed(&[&[1], Request::read(other.reads).pdu()].concat());
        let is_line_busy = self.line_free_at > self.clock
            || self.sent.last().is_some_and(|(at, frame)| *at + wire_time(frame) > self.clock);
        let end = match self.setup.path {
            Path::Serial { .. } if is_line_busy => return,
            Path::Serial { .. } => self.transmit(self.clock, &request),
            _ => self.clock + wire_time(&request),
        };
        self.other_requests.push(end);
        self.schedule(end, Event::ToDevice(request));
    }

    fn answer(&mut self, request: &[u8]) {
        let (manner, start) = (self.setup.manner, u16::from_be_bytes([request[2], request[3]]));
        let is_wanted = request[1] == 6 || request[1] == 3 && start >= 0x200;
        let ignores = manner == Manner::IgnoresAllElse
            || manner == Manner::IgnoresOtherFunctions && request[1] != 3;
        if self.setup.outage.contains(&self.clock) || start == IGNORED || !is_wanted && ignores {
            return;
        }
        let is_refused = start == REFUSED || !is_wanted && manner != Manner::Answers;
        let mut reply =
            if is_refused { sealed(&[1, request[1] | 0x80, 2]) } else { honest(request) };
        let mut fate = self.setup.fates.pop().unwrap_or_default();
        if self.last_work.0 == request {
            // A stated limit: the device is no slower with a gateway's retry than with the request.
            fate.delay = fate.delay.min(self.last_work.1);
        }
        if let Path::Gateway { .. } = self.setup.path {
            self.last_work = (request.into(), fate.delay);
        }
        fate.flipped_bit.into_iter().for_each(|bit| reply[bit / 8] ^= 1 << (bit % 8));
        reply.truncate(if fate.lost { 0 } else { usize::MAX });
        let begins = self.clock.max(self.device_free_at) + self.setup.latency + fate.delay;
        self.device_free_at = match self.setup.path {
            Path::Gateway { .. } => {
                self.schedule(begins + wire_time(&reply), Event::ToGateway(reply)).0
            }
            // Others may use the line while the device thinks.
            _ => {
                let bytes = [&fate.noise[..], &reply, &fate.noise].concat();
                self.schedule(begins, Event::Reply(bytes.clone())).0 + wire_time(&bytes)
            }
        };
    }

    fn gateway_takes_next(&mut self) {
        let queued = self.setup.fates.last().map(|fate| fate.queued).unwrap_or_default();
        self.gateway_timer = Some(self.schedule(self.clock + queued, Event::GatewayTries(0)));
    }

    fn gateway_tries(&mut self, done: u32) {
        let Path::Gateway { timeout, retries } = self.setup.path else { return };
        let body = self.queue[0][6..].to_vec();
        if done > retries {
            return self.gateway_replies(&[body[0], body[1] | 0x80, 11]);
        }
        if done == 0 {
            self.last_work = Default::default();
        }
        let request = sealed(&body);
        let arrives = self.clock + wire_time(&request);
        self.schedule(arrives, Event::ToDevice(request));
        // Its timeout is for the reply to begin.
        let expiry = arrives + timeout + wire_time(&[0; 16]);
        self.gateway_timer = Some(self.schedule(expiry, Event::GatewayTries(done + 1)));
        self.gateway_is_listening = true;
    }

    fn gateway_hears(&mut self, frame: &[u8]) {
        let body = &frame[..frame.len().saturating_sub(2)];
        if self.gateway_is_listening && !body.is_empty() && sealed(body) == frame {
            self.gateway_replies(body);
        }
    }

    fn gateway_replies(&mut self, body: &[u8]) {
        let request = self.queue.pop_front().unwrap();
        self.gateway_timer.take().and_then(|timer| self.events.remove(&timer));
        self.gateway_is_listening = false;
        self.schedule(
            self.clock,
            Event::ToMaster([&request[..5], &[body.len() as u8], body].concat()),
        );
        if !self.queue.is_empty() {
            self.gateway_takes_next();
        }
    }
}
