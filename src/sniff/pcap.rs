//! Overheard frames as a pcap file, which Wireshark decodes as Modbus RTU with no set-up.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::conversation::Overheard;
use crate::error::{Error, ErrorKind, Result};
use crate::text::file;

/// Wireshark's "exported PDU" tags, which say how to decode the bytes after them.
const TAG_END: u16 = 0;
const TAG_DISSECTOR: u16 = 12;

pub fn is_named(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("pcap"))
}

/// Writes each frame at once, so that the file survives the end of the process.
pub struct Pcap<'a> {
    path: &'a Path,
    writer: PcapWriter<File>,
    began: Duration,
}

impl<'a> Pcap<'a> {
    pub fn create(path: &'a Path, began: Timestamp) -> Result<Self> {
        let file = File::create(path).map_err(|cause| file::cannot("write", path, &cause))?;
        let header =
            PcapHeader { datalink: DataLink::WIRESHARK_UPPER_PDU, ..PcapHeader::default() };
        let writer = PcapWriter::with_header(file, header).map_err(|cause| failure(path, cause))?;
        Ok(Self { path, writer, began: began.as_duration().try_into().unwrap_or_default() })
    }

    pub fn add(&mut self, frame: &Overheard) -> Result<()> {
        let data = [&tags(frame), &frame.bytes[..]].concat();
        let packet = PcapPacket::new(self.began + frame.at, data.len() as u32, data)
            .map_err(|cause| failure(self.path, cause))?;
        self.writer.write_packet(&packet).map(drop).map_err(|cause| failure(self.path, cause))
    }
}

fn tags(frame: &Overheard) -> Vec<u8> {
    let dissector = if frame.order.is_some() { b"mbrtu\0\0\0" } else { b"data\0\0\0\0" };
    let encode = |(tag, value): (u16, &[u8])| {
        [&tag.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
    };
    [(TAG_DISSECTOR, &dissector[..]), (TAG_END, &[])].into_iter().flat_map(encode).collect()
}

fn failure(path: &Path, cause: impl std::error::Error) -> Error {
    let cause = cause.source().map_or(cause.to_string(), ToString::to_string);
    Error::new(ErrorKind::Other, format!("cannot write {}: {cause}", path.display()))
}
