//! `--port demo`: simulated devices inside the process, behind the same frame and bus code.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::DuplexStream;
use tokio::sync::watch;
use tokio::time::Instant;

use super::device::SimDevice;
use super::line::Bench;
use crate::catalog;
use crate::device::{Device, Overrides};
use crate::error::Result;
use crate::frame::{self, Address, LineSettings, Request};
use crate::transport::{Access, Bytes, Line, LocalPort, PortError, Stream};

const CHATTER_PAUSE: Duration = Duration::from_millis(150);

/// The built-in devices at their factory settings, or the next address where those are taken.
pub fn residents() -> Result<Vec<Device>> {
    let mut devices: Vec<Device> = Vec::new();
    for profile in catalog::machines()? {
        let mut device = Device::new(profile, None, &Overrides::default())?;
        let station = |device: &Device| (device.target.address, device.target.line);
        while devices.iter().any(|other| station(other) == station(&device)) {
            device.target.address = Address(device.target.address.0.wrapping_add(1));
        }
        devices.push(device);
    }
    Ok(devices)
}

pub struct Demo {
    bench: Arc<Bench>,
    /// To a listener, the line has a simulated controller as its master.
    access: Access,
}

impl Demo {
    pub fn port<'a>(
        devices: impl IntoIterator<Item = &'a Device>,
        access: Access,
    ) -> Arc<dyn LocalPort> {
        let bench = Bench::new(SimDevice::cast(devices));
        Arc::new(Self { bench: Arc::new(bench), access })
    }
}

struct Cable {
    stream: DuplexStream,
    settings: watch::Sender<LineSettings>,
}

impl Stream for Cable {
    fn bytes(&mut self) -> &mut dyn Bytes {
        &mut self.stream
    }

    fn configure(&mut self, settings: LineSettings) -> io::Result<()> {
        self.settings.send_replace(settings);
        Ok(())
    }
}

impl LocalPort for Demo {
    fn connect(&self, settings: LineSettings) -> Result<Box<dyn Stream>, PortError> {
        let (near, far) = tokio::io::duplex(4096);
        let far = Line::local(Box::new(far), "demo", settings);
        let (sender, present) = watch::channel(settings);
        let (bench, access) = (Arc::clone(&self.bench), self.access);
        tokio::spawn(async move {
            let tuned = move |device: LineSettings| {
                device.baud_and_parity() == present.borrow().baud_and_parity()
            };
            match access {
                Access::Listen => master(&bench, far, tuned).await,
                Access::Ask => bench.serve(far, tuned).await,
            }
        });
        Ok(Box::new(Cable { stream: near, settings: sender }))
    }
}

/// Polls the main readings and the faults of each device, and an address where nothing is.
async fn master(
    bench: &Bench,
    mut line: Line,
    tuned: impl Fn(LineSettings) -> bool,
) -> Result<(), PortError> {
    let settings = line.settings();
    let is_on_line = |other: LineSettings| other.baud_and_parity() == settings.baud_and_parity();
    // A listener at other settings gets only bad bytes, which its port shows as zeros.
    let heard = |frame: &[u8]| if tuned(settings) { frame.to_vec() } else { vec![0; frame.len()] };
    let mut requests = Vec::new();
    for device in bench.devices().iter().filter(|device| is_on_line(device.line)) {
        let profile = &device.profile;
        let wanted = profile.with_fault_points(profile.summary());
        let context = profile.fault_context(&wanted);
        let points = [profile.sources_of(&[&wanted[..], &context].concat()), context, wanted];
        let blocks = points.iter().flat_map(|points| profile.plan(points));
        requests.extend(blocks.map(|block| {
            frame::seal(device.address, Request::read(block.span).pdu(), device.order)
        }));
    }
    requests.push(frame::seal(Address(247), &[3, 0, 0, 0, 1], frame::CrcOrder::Little));
    for request in requests.iter().cycle() {
        bench.deliver(&mut line, &heard(request), settings, Instant::now() + CHATTER_PAUSE).await?;
        if let Some((reply, _)) = bench.answer_frame(request, is_on_line) {
            let at = Instant::now() + CHATTER_PAUSE / 10;
            bench.deliver(&mut line, &heard(&reply), settings, at).await?;
        }
    }
    Ok(())
}
