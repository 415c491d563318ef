//! Reading text in the encodings that editors save, and writing it all or not at all.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// The most that a profile, site file or backup may hold.
pub const SIZE_LIMIT: u64 = 4 * 1024 * 1024;
const LINE_LIMIT: u64 = 64 * 1024;

pub fn cannot(verb: &str, path: &Path, cause: &io::Error) -> Error {
    Error::invalid(format!("cannot {verb} {}: {cause}", path.display()))
}

/// The whole file, with `\n` line ends.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes))
        .map_err(|cause| cannot("read", path, &cause))?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(Error::invalid(format!("{} is over the limit of 4 MiB", path.display())));
    }
    decode(&bytes).ok_or_else(|| {
        Error::invalid(format!("{} is damaged, or is not text", path.display()))
            .with_help("save it as UTF-8.")
    })
}

fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ if std::str::from_utf8(bytes).is_ok() => (encoding_rs::UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    // Some tools add a second mark, and old ones end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    (!text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The lines of a stream of any length, in bounded memory.
pub fn lines(source: impl Read) -> impl Iterator<Item = io::Result<String>> {
    let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().strip_bom(true).build(source);
    let mut reader = BufReader::new(decoded);
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        match reader.by_ref().take(LINE_LIMIT).read_until(b'\n', &mut line) {
            Ok(0) => None,
            Ok(length) if length as u64 == LINE_LIMIT => {
                Some(Err(io::Error::other("a line is over the limit of 64 KiB")))
            }
            Ok(_) => Some(Ok(match std::str::from_utf8(&line) {
                Ok(text) => text.trim_end().to_owned(),
                Err(_) => WINDOWS_1252.decode(&line).0.trim_end().to_owned(),
            })),
            Err(cause) => Some(Err(cause)),
        }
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

pub fn already_exists(path: &Path) -> Error {
    Error::invalid(format!("{} already exists", path.display()))
        .with_help("choose another name, or add --force to replace it.")
}

/// Fails now if `write` would fail later, so that no work on the bus is wasted.
pub fn check_writable(path: &Path, existing: Existing) -> Result<()> {
    if path.is_dir() {
        return Err(Error::invalid(format!("{} is a folder", path.display())));
    }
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
    fn saved_forms_read_like_clean_text() {
        let utf16: Vec<u8> = "u = °C\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let marked = [&[0xff, 0xfe], &utf16[..]].concat();
        for bytes in [b"\xef\xbb\xbfu = \xc2\xb0C\n", &b"u = \xb0C\r"[..], &utf16, &marked] {
            assert_eq!(decode(bytes).as_deref(), Some("u = °C\n"));
        }
        assert_eq!(decode(b"\x7fELF\0\0"), None);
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
