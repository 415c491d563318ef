//! Opening a recording, and no other file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use crate::error::{Error, ErrorKind, Result};
use crate::text::file::cannot;

const APPLICATION_ID: [u8; 4] = *b"RTUC";
const FORMAT: u32 = 1;
/// Readers do without them. `unwatched` has the time in which a device's profile marked nothing as a fault.
const OPTIONAL_TABLES: &str = "CREATE TABLE IF NOT EXISTS unwatched (device INTEGER PRIMARY KEY, since INTEGER NOT NULL, until INTEGER NOT NULL);";
/// How long to wait for another program's write to the file.
const BUSY_WAIT: Duration = Duration::from_secs(2);

pub fn sql_error(path: &Path, cause: &rusqlite::Error) -> Error {
    Error::new(ErrorKind::Other, format!("{}: {cause}", path.display()))
}

/// Whether a recording is there; false for no file or an empty one. It is judged by its first
/// bytes, since SQLite may change a database that it merely opens.
pub fn is_there(path: &Path) -> Result<bool> {
    let other = |what: &str| {
        Error::invalid(format!("{} is {what}, not a recording", path.display()))
            .with_help("it is left as it is. Choose another name.")
    };
    match path.metadata() {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(false),
        Ok(found) if !found.is_file() => {
            return Err(other(if found.is_dir() { "a folder" } else { "a device" }));
        }
        _ => {}
    }
    let mut header = Vec::new();
    File::open(path)
        .and_then(|file| file.take(100).read_to_end(&mut header))
        .map_err(|cause| cannot("read", path, &cause))?;
    let word = |at: usize| header.get(at..at + 4).and_then(|bytes| <[u8; 4]>::try_from(bytes).ok());
    match (header.starts_with(b"SQLite format 3\0"), word(68), word(60).map(u32::from_be_bytes)) {
        _ if header.is_empty() => Ok(false),
        (true, Some(APPLICATION_ID), Some(FORMAT)) => Ok(true),
        (true, Some(APPLICATION_ID), Some(format)) => Err(Error::invalid(format!(
            "{} is a recording of format {format}, and this rtuctl reads format {FORMAT}",
            path.display()
        ))
        .with_help("if a newer rtuctl wrote the file, upgrade.")),
        (true, ..) => Err(other("another program's database")),
        _ => Err(other("another kind of file")),
    }
}

pub fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    name.push(ending);
    name.into()
}

pub fn open_to_write(path: &Path) -> Result<Connection> {
    is_there(path)?;
    let attempt = || {
        let connection = Connection::open(path)?;
        connection.busy_timeout(BUSY_WAIT)?;
        create_tables(&connection)?;
        // With a write-ahead log, readers and the writer never wait for each other.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 262144;
             PRAGMA wal_autocheckpoint = 64; PRAGMA foreign_keys = OFF",
        )?;
        Ok(connection)
    };
    attempt().map_err(|cause| sql_error(path, &cause))
}

pub fn create_tables(connection: &Connection) -> rusqlite::Result<()> {
    if connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? == FORMAT {
        return connection.execute_batch(OPTIONAL_TABLES);
    }
    let (id, tables) = (u32::from_be_bytes(APPLICATION_ID), include_str!("schema.sql"));
    connection.execute_batch(&format!(
        "BEGIN; PRAGMA application_id = {id}; PRAGMA user_version = {FORMAT};\n{tables} {OPTIONAL_TABLES} COMMIT"
    ))
}

pub fn open_to_read(path: &Path) -> Result<Connection> {
    if !is_there(path)? {
        let state = if path.exists() { "is empty" } else { "does not exist" };
        return Err(Error::invalid(format!("{} {state}", path.display())).with_help(
            "`rtuctl poll --record FILE` makes a recording. To see one, give `demo` as the file.",
        ));
    }
    let absolute = std::path::absolute(path).map_err(|cause| cannot("read", path, &cause))?;
    let open = |name: &Path, flags| {
        let connection = Connection::open_with_flags(name, flags)?;
        connection.busy_timeout(BUSY_WAIT)?;
        // One transaction, so that all that is read fits together.
        connection.execute_batch("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF; BEGIN; SELECT count(*) FROM device")?;
        Ok(connection)
    };
    // With the right to write, it also tidies up after a recorder that was killed.
    let opened =
        open(&absolute, OpenFlags::SQLITE_OPEN_READ_WRITE).or_else(|cause: rusqlite::Error| {
            // In a folder that cannot be written, or on a full disk, a file at rest needs no helpers.
            let is_at_rest = beside(path, "-wal").metadata().map_or(true, |log| log.len() == 0);
            let escaped = absolute
                .to_string_lossy()
                .replace('%', "%25")
                .replace('?', "%3f")
                .replace('#', "%23");
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            if is_at_rest {
                open(Path::new(&format!("file:{escaped}?immutable=1")), flags)
            } else {
                Err(cause)
            }
        });
    opened.map_err(|cause| sql_error(path, &cause))
}
