//! `serve`, with four clients at once.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use crate::conditions::Condition;
use crate::devices::{Device, Kind};
use crate::line::Line;
use crate::measure::{against_floor, show, start, stop};

/// How many replies were right, exceptions, and wrong.
type Tally = [usize; 3];

/// Reads `count` registers from each of `starts`, as a Modbus TCP client.
pub fn client(
    address: &str,
    device: Device,
    starts: impl Iterator<Item = u16>,
    count: u8,
) -> io::Result<Tally> {
    let (mut stream, mut tally) = (TcpStream::connect(address)?, Tally::default());
    stream.set_nodelay(true)?;
    for [high, low] in starts.map(u16::to_be_bytes) {
        let (pdu, mut header) = ([3, high, low, 0, count], [0; 7]);
        stream.write_all(&[&[0, 1, 0, 0, 0, 6, device.address][..], &pdu].concat())?;
        stream.read_exact(&mut header)?;
        let mut reply = vec![0; usize::from(header[5]).saturating_sub(1)];
        stream.read_exact(&mut reply)?;
        tally[if reply == [0x83, 11] {
            1
        } else {
            2 * usize::from(Some(reply) != device.data(&pdu))
        }] += 1;
    }
    Ok(tally)
}

/// `work` gets the gateway's address, and the number of its client.
fn four_clients(
    line: &Line,
    flags: &str,
    work: impl Fn(&str, u16) -> io::Result<Tally> + Sync,
) -> io::Result<Tally> {
    let mut gateway =
        start(&format!("rtuctl -p {} {flags} serve --listen tcp://:0", line.port), Stdio::piped())?;
    let mut url = String::new();
    BufReader::new(gateway.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?).read_line(&mut url)?;
    let (address, work) = (url.trim().trim_start_matches("tcp://"), &work);
    let served = std::thread::scope(|scope| {
        let clients = [0, 1, 2, 3].map(|number| scope.spawn(move || work(address, number)));
        clients.into_iter().try_fold(Tally::default(), |sum, client| {
            let own = client.join().unwrap_or(Err(io::ErrorKind::Other.into()))?;
            Ok([0, 1, 2].map(|at| sum[at] + own[at]))
        })
    });
    stop(gateway).and(served)
}

pub fn serve() -> io::Result<()> {
    for (name, kind, first, count, times) in
        [("kiltech", Kind::Kiltech, 0, 99, 4), ("ascon-y39", Kind::Ascon, 0x200, 4, 15)]
    {
        let device = Device::new(kind, 1);
        against_floor(&format!("{name}, 4 clients"), device, |line| {
            let work = |address: &str, _| {
                client(address, device, std::iter::repeat_n(first, times), count)
            };
            match four_clients(line, &format!("-d {name}"), work)? {
                [_, 0, 0] => Ok(()),
                tally => Err(io::Error::other(format!("not every reply was right: {tally:?}"))),
            }
        });
    }
    // Every request has a reply of the same shape, and other values.
    let device = Device::new(Kind::Plain, 1);
    for condition in Condition::ALL {
        let line = Line::under(vec![device], Some(condition))?;
        let work = |address: &str, number: u16| {
            client(address, device, (0..10).map(|step| 100 * number + 4 * step), 4)
        };
        let tally = four_clients(&line, "--timeout 200ms", work);
        show(
            &format!("{condition:?}"),
            tally.map(|[right, refused, wrong]| {
                format!("{right} right, {refused} exceptions, {wrong} wrong")
            }),
        );
    }
    Ok(())
}
