//! A scripted line, and devices written from the manuals without the profiles.

pub mod gateway;
pub mod machines;

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use crate::bus::{Bus, SecondMaster};
use crate::device::{Device, Overrides};
use crate::frame::{Address, LineSettings};
use crate::profile::Profile;
use crate::transport::{Bytes, Endpoint, LocalPort, Port, PortError, Stream};
use gateway::Gateway;

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn hex(text: &str) -> Vec<u8> {
    crate::text::hex::parse(text).unwrap()
}

/// The CRC by the Kiltech manual's pseudo code, low byte first.
pub fn sealed(body: &[u8]) -> Vec<u8> {
    let shift = |word: u16, _| if word & 1 == 1 { (word >> 1) ^ 0xA001 } else { word >> 1 };
    let crc =
        body.iter().fold(0xFFFF, |word: u16, &byte| (0..8).fold(word ^ u16::from(byte), shift));
    [body, &crc.to_le_bytes()].concat()
}

pub fn profile(name: &str) -> Arc<Profile> {
    let built_in = crate::catalog::listings()
        .into_iter()
        .find(|listing| listing.name == name)
        .map(|listing| listing.load().unwrap());
    built_in.unwrap_or_else(|| {
        crate::catalog::find(name, Path::new(env!("CARGO_MANIFEST_DIR"))).unwrap()
    })
}

pub fn device(name: &str, address: u8) -> Device {
    Device::new(profile(name), Some(Address(address)), &Overrides::default()).unwrap()
}

/// A device at address 1, described by `body`, in which `; ` stands for a new line.
pub fn own_profile(body: &str) -> Device {
    let text = format!("format = 1\nname = 'own'\n{}", body.replace("; ", "\n"));
    let profile = Profile::load(&crate::text::Source::new("own.toml", text)).unwrap();
    Device::new(Arc::new(profile), None, &Overrides::default()).unwrap()
}

/// A fixed seed, so that a run can be repeated. `RTUCTL_SEED=N` gives a run with that seed, and
/// with a hundred times the cases.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let asked = std::env::var("RTUCTL_SEED").ok().map(|seed| seed.parse().unwrap());
    let rng_seed = proptest::test_runner::RngSeed::Fixed(asked.unwrap_or(0x485));
    let cases = if asked.is_some() { cases * 100 } else { cases };
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

pub fn paused<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(work)
}

#[derive(Debug, Clone)]
pub enum Step {
    Wait(Duration),
    /// A byte at a time, at 9600 baud.
    Send(Vec<u8>),
}

/// A reply after the usual few milliseconds.
pub fn promptly(reply: Vec<u8>) -> Vec<Step> {
    vec![Step::Wait(ms(12)), Step::Send(reply)]
}

type Script = Box<dyn FnMut(&[u8], LineSettings) -> Vec<Step> + Send>;

#[derive(Default)]
pub struct State {
    pub requests: Vec<(Instant, Vec<u8>)>,
    pub last_reply_byte: Vec<Instant>,
    pub echo: bool,
    /// What stands between the master and the line.
    pub gateway: Option<Gateway>,
    /// How long the first requests wait in a Modbus TCP gateway, behind other clients'.
    pub queueing: Vec<Duration>,
    pub connections: usize,
    unplugged: bool,
    connection: Option<tokio::task::AbortHandle>,
}

/// The far end works through its requests in order, however long each takes.
#[derive(Clone)]
pub struct FakeLine {
    script: Arc<Mutex<Script>>,
    pub state: Arc<Mutex<State>>,
}

impl FakeLine {
    pub fn new(script: impl FnMut(&[u8], LineSettings) -> Vec<Step> + Send + 'static) -> Self {
        Self { script: Arc::new(Mutex::new(Box::new(script))), state: Arc::default() }
    }

    pub fn echoing(self, echo: bool) -> Self {
        self.state.lock().unwrap().echo = echo;
        self
    }

    pub fn behind(self, gateway: Option<Gateway>) -> Self {
        self.state.lock().unwrap().gateway = gateway;
        self
    }

    pub fn bus(&self) -> Bus {
        self.bus_for(SecondMaster::GiveWay)
    }

    pub fn bus_for(&self, second_master: SecondMaster) -> Bus {
        let name =
            self.state.lock().unwrap().gateway.map_or("fake", Gateway::port).parse().unwrap();
        let port = Port {
            name,
            endpoint: Endpoint::Local(Arc::new(self.clone())),
            turn_request: Default::default(),
        };
        Bus::new(port, second_master, Arc::default())
    }

    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.state.lock().unwrap().requests.iter().map(|(_, frame)| frame.clone()).collect()
    }

    pub fn set_plugged(&self, plugged: bool) {
        let mut state = self.state.lock().unwrap();
        state.unplugged = !plugged;
        state.connection.take_if(|_| !plugged).into_iter().for_each(|task| task.abort());
    }

    async fn serve(self, stream: DuplexStream, settings: Arc<Mutex<LineSettings>>) {
        let (mut from, to) = tokio::io::split(stream);
        let to = tokio::sync::Mutex::new(to);
        let send = async |bytes: &[u8]| {
            let mut to = to.lock().await;
            for byte in bytes {
                sleep(ms(1)).await;
                let _ = to.write_all(&[*byte]).await;
            }
        };
        let (queue, mut queued) = mpsc::unbounded_channel();
        let hearing = async {
            let mut chunk = [0; 256];
            while let Ok(count @ 1..) = from.read(&mut chunk).await {
                let request = chunk[..count].to_vec();
                self.state.lock().unwrap().requests.push((Instant::now(), request.clone()));
                let (line, echo) = (*settings.lock().unwrap(), self.state.lock().unwrap().echo);
                if echo {
                    send(&request).await;
                }
                queue.send((request, line)).unwrap();
            }
        };
        let answering = async {
            while let Some((request, line)) = queued.recv().await {
                let steps = (self.script.lock().unwrap())(&request, line);
                for step in steps {
                    match step {
                        Step::Wait(time) => sleep(time).await,
                        Step::Send(bytes) => send(&bytes).await,
                    }
                }
                self.state.lock().unwrap().last_reply_byte.push(Instant::now());
            }
        };
        tokio::select! { () = hearing => {}, () = answering => {} }
    }
}

struct Near(DuplexStream, Arc<Mutex<LineSettings>>);

impl Stream for Near {
    fn bytes(&mut self) -> &mut dyn Bytes {
        &mut self.0
    }

    fn configure(&mut self, settings: LineSettings) -> io::Result<()> {
        *self.1.lock().unwrap() = settings;
        Ok(())
    }
}

impl LocalPort for FakeLine {
    fn connect(&self, settings: LineSettings) -> Result<Box<dyn Stream>, PortError> {
        let mut state = self.state.lock().unwrap();
        if state.unplugged {
            return Err(PortError::Missing("fake".into()));
        }
        let ((near, far), settings) = (tokio::io::duplex(4096), Arc::new(Mutex::new(settings)));
        state.connections += 1;
        let far = match state.gateway {
            Some(gateway) => gateway.stand_before(far, state.queueing.clone()),
            None => far,
        };
        state.connection =
            Some(tokio::spawn(self.clone().serve(far, Arc::clone(&settings))).abort_handle());
        Ok(Box::new(Near(near, settings)))
    }
}
