use std::io;
use std::sync::{Arc, Mutex};

use super::uart::{Direction, Driver, Rs485, Uart};
use crate::frame::{LineSettings, Parity};

#[derive(Debug, Clone, Default, PartialEq)]
struct Chip {
    low_latency: bool,
    rs485: Rs485,
    /// How often it says that it is still sending. `None` if it cannot tell.
    sending_for: Option<u32>,
    calls: Vec<&'static str>,
}

/// It has no parity, like a mini UART.
#[derive(Clone, Default)]
struct Fake(Arc<Mutex<Chip>>);

impl Fake {
    fn chip(&self) -> std::sync::MutexGuard<'_, Chip> {
        self.0.lock().unwrap()
    }

    fn call(&self, name: &'static str) -> io::Result<()> {
        self.chip().calls.push(name);
        Ok(())
    }
}

impl Driver for Fake {
    fn apply(&mut self, _: LineSettings) -> io::Result<()> {
        Ok(())
    }

    fn applied(&mut self) -> Option<LineSettings> {
        Some(LineSettings::default())
    }

    fn set_rts(&mut self, level: bool) -> io::Result<()> {
        self.call(if level { "rts high" } else { "rts low" })
    }

    fn raise_dtr(&mut self) -> io::Result<()> {
        self.call("dtr")
    }

    fn is_empty(&mut self) -> io::Result<bool> {
        let left = self.chip().sending_for.ok_or(io::ErrorKind::Unsupported)?;
        self.chip().sending_for = Some(left.saturating_sub(1));
        self.call(if left == 0 { "empty" } else { "sending" }).map(|()| left == 0)
    }

    fn drain(&mut self) -> io::Result<()> {
        self.call("drain")
    }

    fn swap_low_latency(&mut self, on: bool) -> io::Result<bool> {
        Ok(std::mem::replace(&mut self.chip().low_latency, on))
    }

    fn rs485(&mut self) -> io::Result<Rs485> {
        Ok(self.chip().rs485)
    }

    fn set_rs485(&mut self, mode: Rs485) -> io::Result<()> {
        self.chip().rs485 = mode;
        Ok(())
    }
}

#[test]
fn what_is_changed_on_a_port_is_put_back() {
    // The flags of linux/serial.h: 1 enabled, 2 RTS on send, 4 RTS after send.
    for (was_low, old_flags, flags) in [(false, 0, 3), (true, 4, 5)] {
        let fake = Fake::default();
        *fake.chip() = Chip {
            low_latency: was_low,
            rs485: [old_flags, 7, 0, 0, 0, 0, 0, 0],
            ..Chip::default()
        };
        let before = fake.chip().clone();
        let uart = Uart::new(fake.clone(), Direction::Kernel).unwrap();
        let during = fake.chip().clone();
        assert_eq!(
            (during.low_latency, &during.rs485[..2], during.calls),
            (true, &[flags, 7][..], vec!["dtr"])
        );
        drop(uart);
        assert_eq!(Chip { calls: Vec::new(), ..fake.chip().clone() }, before);
    }
}

#[test]
fn dropped_parity_is_refused() {
    let mut uart = Uart::new(Fake::default(), Direction::Off).unwrap();
    uart.configure(LineSettings::default()).unwrap();
    let dropped = uart.configure(LineSettings { parity: Parity::Even, ..LineSettings::default() });
    assert!(
        dropped
            .unwrap_err()
            .to_string()
            .contains("parity, and would run at 9600 8N1, not 9600 8E1")
    );
}

#[test]
fn a_plain_uart_runs_at_the_nearest_whole_divisor_of_its_clock() {
    // A PC's 16550 has a clock of 115200 baud.
    let rates =
        [9600, 14400, 76800, 100_000, 230_400].map(|rate| super::uart::divided(115_200, rate));
    assert_eq!(rates, [9600, 14400, 57600, 115_200, 230_400]);
}

#[test]
fn rts_is_released_as_soon_as_the_uart_is_empty() {
    for (sending_for, calls) in
        [(Some(0), ["rts high", "empty", "rts low"]), (None, ["rts high", "drain", "rts low"])]
    {
        let fake = Fake::default();
        let mut uart = Uart::new(fake.clone(), Direction::Rts).unwrap();
        *fake.chip() = Chip { sending_for, ..Chip::default() };
        assert!(uart.drive(true).unwrap() && uart.drive(false).unwrap());
        assert_eq!(fake.chip().calls.clone(), calls);
    }
}
