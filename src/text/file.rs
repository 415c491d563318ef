//! Reading text in the encodings that editors save, and writing it all or not at all.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// The most that a profile, site file or backup may hold.
pub const SIZE_LIMIT: u64 = 4 * 1024 * 1024;
const LINE_LIMIT: usize = 64 * 1024;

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
    decode(&bytes).map_err(|cause| {
        Error::invalid(format!("{} {cause}", path.display())).with_help("save it as UTF-8.")
    })
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ if std::str::from_utf8(bytes).is_ok() => (encoding_rs::UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text = text.filter(|text| !text.contains('\0')).ok_or("is damaged, or is not text")?;
    let mut lines = bytes.split(|&byte| byte == b'\n');
    if let Some(index) =
        (encoding == WINDOWS_1252).then(|| lines.position(is_unlike_windows_1252)).flatten()
    {
        return Err(format!("is in neither UTF-8 nor Windows-1252 at line {}", index + 1));
    }
    // Some tools add a second mark, and old ones end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Any bytes decode as Windows-1252. But Western text has its accents one or two at a time, where
/// other code pages have whole words of them, and it does not fall into UTF-8 sequences.
fn is_unlike_windows_1252(line: &[u8]) -> bool {
    line.split(u8::is_ascii)
        .any(|run| run.len() >= 4 || run.len() > 1 && std::str::from_utf8(run).is_ok())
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
            assert_eq!(decode(bytes).as_deref(), Ok("u = °C\n"));
        }
        assert!(decode(b"\x7fELF\0\0").is_err());
    }

    #[test]
    fn another_code_page_or_a_mix_is_refused_at_its_line() {
        for bytes in [&b"a\nb = \xcd\xe0\xf1\xee\xf1"[..], b"a = \xb0C\nb = \xc2\xb0C"] {
            assert!(decode(bytes).unwrap_err().ends_with("line 2"));
        }
    }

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
