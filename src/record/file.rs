//! Opening a recording, and no other file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};
use tempfile::TempDir;

use super::identity::Identity;
use crate::error::{Error, ErrorKind, Result};
use crate::text::file::cannot;

const APPLICATION_ID: [u8; 4] = *b"RTUC";
const FORMAT: u32 = 1;
/// Readers do without them. `unwatched` has the time in which a device's profile marked nothing as a fault.
/// `visit` has each `faults --record`, with the number of new faults in the log unless it was the first.
/// `alarms` has a device's alarms as JSON, from each time at which they changed. `counter` lists the points that only rise.
const OPTIONAL_TABLES: &str = "
    CREATE TABLE IF NOT EXISTS unwatched (device INTEGER PRIMARY KEY, since INTEGER NOT NULL, until INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS visit (device INTEGER NOT NULL, time INTEGER NOT NULL, new INTEGER);
    CREATE TABLE IF NOT EXISTS alarms (device INTEGER NOT NULL, since INTEGER NOT NULL, rules TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS counter (point INTEGER PRIMARY KEY);";
/// Each write rewrites a few pages for every point that has changed, so small pages spare the disk.
const PAGE_SIZE: u32 = 1024;
/// How long to wait for another program's write to the file.
const BUSY_WAIT: Duration = Duration::from_secs(2);

pub fn sql_error(path: &Path, cause: &rusqlite::Error) -> Error {
    let is_damaged = matches!(
        cause.sqlite_error_code(),
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
    );
    let name = crate::text::shell_word(&path.display().to_string()).into_owned();
    let help = format!(
        "the file is damaged. Move it away with `mv {name} damaged.db`, and `poll --record` begins a new one. If it is a copy, make it again with `sqlite3 ORIGINAL \".backup COPY\"`."
    );
    let is_locked = cause.sqlite_error_code() == Some(ErrorCode::DatabaseBusy);
    let locked = "another program has a query open on the file. Close that, and recording goes on.";
    Error::new(ErrorKind::Other, format!("{}: {cause}", path.display()))
        .with_any_help(is_damaged.then_some(help).or(is_locked.then(|| locked.into())))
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
    // Another user's reader may have left these, and they would lock the recorder out.
    let [log, index] = ["-wal", "-shm"].map(|ending| beside(path, ending));
    let is_foreign = |helper: &PathBuf| {
        File::options()
            .write(true)
            .open(helper)
            .is_err_and(|cause| cause.kind() == io::ErrorKind::PermissionDenied)
    };
    if is_empty(&log) && [&log, &index].into_iter().any(is_foreign) {
        let _ = [log, index].map(std::fs::remove_file);
    }
    let attempt = || {
        let connection = Connection::open(path)?;
        connection.busy_timeout(BUSY_WAIT)?;
        create_tables(&connection)?;
        // With a write-ahead log, readers and the writer never wait for each other.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 262144;
             PRAGMA wal_autocheckpoint = 4096; PRAGMA foreign_keys = OFF",
        )?;
        Ok(connection)
    };
    attempt().map_err(|cause| sql_error(path, &cause))
}

fn is_empty(path: &Path) -> bool {
    path.metadata().map_or(true, |found| found.len() == 0)
}

/// Makes it one plain file, which any user can read without the right to write beside it. False
/// if a reader has it open: it then keeps its log, which serves readers as well.
pub fn put_to_rest(connection: &Connection) -> bool {
    connection.execute_batch("PRAGMA busy_timeout = 0; PRAGMA journal_mode = MEMORY").is_ok()
}

/// Leaves a file that is no longer at `path`, and frees the names beside it for the next one. Gives
/// the connection back if a reader keeps the end of the log from reaching the file.
pub fn abandon(
    connection: Connection,
    path: &Path,
    own_log: Option<Identity>,
) -> Option<Connection> {
    if put_to_rest(&connection) {
        return None;
    }
    // Closing would delete the next file's log, which has the same name.
    let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
    if Identity::of(&beside(path, "-wal")) == own_log {
        let _ = ["-wal", "-shm"].map(|ending| std::fs::remove_file(beside(path, ending)));
    }
    Some(connection).filter(|connection| !catch_up(connection))
}

/// Moves the log into the file. True if all of it went, or never will.
pub fn catch_up(connection: &Connection) -> bool {
    let is_whole = |row: &rusqlite::Row| Ok(row.get::<_, i64>(1)? == row.get::<_, i64>(2)?);
    connection.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], is_whole).unwrap_or(true)
}

pub fn create_tables(connection: &Connection) -> rusqlite::Result<()> {
    if connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? == FORMAT {
        return connection.execute_batch(OPTIONAL_TABLES);
    }
    let (id, tables) = (u32::from_be_bytes(APPLICATION_ID), include_str!("schema.sql"));
    connection.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_SIZE}; BEGIN; PRAGMA application_id = {id}; PRAGMA user_version = {FORMAT};\n{tables} {OPTIONAL_TABLES} COMMIT"
    ))
}

/// It creates no file beside the recording, and deletes none. With the folder of a copy, if it needed one.
pub fn open_to_read(path: &Path) -> Result<(Connection, Option<TempDir>)> {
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
        connection.execute_batch("PRAGMA trusted_schema = OFF; BEGIN; SELECT count(*) FROM device; PRAGMA query_only = ON")?;
        Ok::<_, rusqlite::Error>(connection)
    };
    let [log, index, journal] = ["-wal", "-shm", "-journal"].map(|ending| beside(path, ending));
    let read_only = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let escaped =
        absolute.to_string_lossy().replace('%', "%25").replace('?', "%3f").replace('#', "%23");
    let in_place = if log.exists() && index.exists() || !uses_log(path) {
        Some(open(&absolute, read_only))
    } else {
        // SQLite would create the two files, as this user's.
        is_empty(&log).then(|| open(Path::new(&format!("file:{escaped}?immutable=1")), read_only))
    };
    match in_place {
        Some(Ok(connection)) => return Ok((connection, None)),
        Some(Err(cause)) if is_empty(&log) && is_empty(&journal) => {
            return Err(sql_error(path, &cause));
        }
        _ => {}
    }
    // A recorder was cut off, and finishing its work takes the right to write.
    let folder = tempfile::tempdir().map_err(|cause| cannot("copy", path, &cause))?;
    let copy = folder.path().join("copy");
    for (from, ending) in [(absolute.as_path(), ""), (&log, "-wal"), (&journal, "-journal")] {
        let mut to = copy.clone().into_os_string();
        to.push(ending);
        let copied =
            File::open(from).and_then(|mut from| io::copy(&mut from, &mut File::create(to)?));
        copied.or_else(
            |cause| if from.exists() { Err(cannot("copy", from, &cause)) } else { Ok(0) },
        )?;
    }
    let connection =
        open(&copy, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(|cause| sql_error(path, &cause))?;
    Ok((connection, Some(folder)))
}

/// Whether the file's header says that it has a write-ahead log.
fn uses_log(path: &Path) -> bool {
    let mut header = [0; 19];
    File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok() && header[18] == 2
}
