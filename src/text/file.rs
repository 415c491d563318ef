//! Reading text files, and writing them all or not at all.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use encoding_rs::WINDOWS_1252;

use super::encoding::decode;
use super::kind::Kind;
use crate::error::{Error, Result};

/// The most that a profile, site file or backup may hold.
pub const SIZE_LIMIT: u64 = 4 * 1024 * 1024;
const LINE_LIMIT: usize = 64 * 1024;

pub fn cannot(verb: &str, path: &Path, cause: &io::Error) -> Error {
    Error::invalid(format!("cannot {verb} {}: {cause}", path.display()))
}

/// A file name that stands for `text` and no other, on any system.
pub fn name_for(text: &str) -> String {
    let tidy = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
    let words: String = text.chars().map(tidy).take(100).collect();
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(text.as_bytes());
    format!("{}-{checksum:08x}", words.trim_matches('-'))
}

/// The whole file, with `\n` line ends.
pub fn read(path: &Path) -> Result<String> {
    text_of(path, &read_bytes(path)?)
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes))
        .map_err(|cause| cannot("read", path, &cause))?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(Error::invalid(format!("{} is over the limit of 4 MiB", path.display())));
    }
    Ok(bytes)
}

pub fn text_of(path: &Path, bytes: &[u8]) -> Result<String> {
    decode(bytes).map_err(|cause| {
        Error::invalid(format!("{} {cause}", path.display())).with_help("save it as UTF-8.")
    })
}

/// The lines of a stream of any length, with any line ends, in bounded memory.
pub fn lines(source: impl Read) -> impl Iterator<Item = io::Result<String>> {
    let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().strip_bom(true).build(source);
    let (mut bytes, mut after_return) = (BufReader::new(decoded).bytes(), false);
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        loop {
            let byte = match bytes.next() {
                Some(Ok(byte)) => byte,
                Some(Err(cause)) => return Some(Err(cause)),
                None if line.is_empty() => return None,
                None => break,
            };
            match (byte, std::mem::replace(&mut after_return, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\n' | b'\r', _) => break,
                _ if line.len() == LINE_LIMIT => {
                    return Some(Err(io::Error::other("a line is over the limit of 64 KiB")));
                }
                _ => line.push(byte),
            }
        }
        Some(Ok(String::from_utf8(line)
            .unwrap_or_else(|other| WINDOWS_1252.decode(other.as_bytes()).0.into())))
    })
}

/// What to do about a file that is already there.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Replace,
}

impl Existing {
    pub fn replace_if(force: bool) -> Self {
        if force { Self::Replace } else { Self::Keep }
    }
}

fn already_exists(path: &Path) -> Error {
    Error::invalid(format!("{} already exists", path.display()))
        .with_help("choose another name, or add --force to replace it.")
}

/// Fails now if `write` would fail later, so that no work on the bus is wasted.
pub fn check_writable(path: &Path, kind: Kind, existing: Existing) -> Result<()> {
    if path.is_dir() {
        return Err(Error::invalid(format!("{} is a folder", path.display())));
    }
    kind.check_name(path)?;
    kind.check_replaceable(path)?;
    if existing == Existing::Keep && path.symlink_metadata().is_ok() {
        return Err(already_exists(path));
    }
    draft_beside(path).map(drop).map_err(|cause| cannot("write", path, &cause))
}

/// Writes through a temporary file, so that `path` never holds half of `text`.
pub fn write(path: &Path, text: &str, existing: Existing) -> Result<()> {
    let attempt = || {
        // Renaming over a link or a device would replace it, not what it stands for.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let old = target.metadata().ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut draft = draft_beside(&target)?;
        if let Some(old) = old {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        match existing {
            Existing::Keep => draft.persist_noclobber(target)?,
            Existing::Replace => draft.persist(target)?,
        };
        Ok(())
    };
    attempt().map_err(|cause: io::Error| match cause.kind() {
        io::ErrorKind::AlreadyExists => already_exists(path),
        _ => cannot("write", path, &cause),
    })
}

fn draft_beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    tempfile::Builder::new()
        .prefix(".rtuctl-")
        .make_in(folder.unwrap_or(Path::new(".")), |draft| File::create_new(draft))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_has_the_same_lines_with_any_line_ends() {
        for text in ["a\n\nb", "a\r\n\r\nb\r\n", "\u{feff}a\r\rb\r"] {
            assert_eq!(
                lines(text.as_bytes()).map(Result::unwrap).collect::<Vec<_>>(),
                ["a", "", "b"]
            );
        }
    }

    #[test]
    fn an_existing_file_is_replaced_only_on_request() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.toml");
        write(&path, "first", Existing::Keep).unwrap();
        assert!(write(&path, "second", Existing::Keep).is_err());
        assert_eq!(read(&path).unwrap(), "first");
        write(&path, "third", Existing::Replace).unwrap();
        assert_eq!(read(&path).unwrap(), "third");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
