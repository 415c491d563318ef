use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// An empty folder to work in, which is also the config folder.
pub struct Desk(tempfile::TempDir);

pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no `{words}` in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    pub fn json(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    /// Copies a folder of the project here, under the same name.
    pub fn fetch(&self, folder: &str) {
        for entry in Path::new(ROOT).join(folder).read_dir().unwrap().flatten() {
            self.put(
                &format!("{folder}/{}", entry.file_name().display()),
                std::fs::read(entry.path()).unwrap(),
            );
        }
    }

    pub fn get(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rtuctl"));
        command
            .args(shlex::split(line).unwrap())
            .current_dir(self.path())
            .env("RTUCTL_CONFIG_DIR", self.path());
        command
            .env("XDG_RUNTIME_DIR", self.path())
            .env("RTUCTL_STATE_DIR", self.path())
            .env_remove("RTUCTL_PORT")
            .env_remove("RTUCTL_DEVICE");
        for variable in ["RTUCTL_SITE", "RTUCTL_ADDRESS", "RTUCTL_BAUD", "RTUCTL_PARITY"] {
            command.env_remove(variable);
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.feed(line, b"")
    }

    pub fn feed(&self, line: &str, input: &[u8]) -> Ran {
        finish(self.command(line), input)
    }

    pub fn start(&self, line: &str) -> Running {
        Running::start(&mut self.command(line))
    }

    /// A simulator, and its port.
    pub fn simulate(&self, flags: &str) -> (Running, String) {
        let mut simulator = self.start(&format!("simulate {flags}"));
        let port = simulator.line();
        (simulator, port)
    }
}

pub fn finish(mut command: Command, input: &[u8]) -> Ran {
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        code: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// A process that is killed when the test ends.
pub struct Running {
    pub child: Child,
    pub lines: Option<BufReader<ChildStdout>>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        Self { lines: child.stdout.take().map(BufReader::new), child }
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(
            self.lines.as_mut().unwrap().read_line(&mut line).unwrap(),
            0,
            "{}",
            self.wait().stderr
        );
        line.trim().to_owned()
    }

    /// Skips to the first record that is, or is not, a failure.
    pub fn record(&mut self, failed: bool) -> Value {
        let mut records = (0..2000).map(|_| serde_json::from_str::<Value>(&self.line()).unwrap());
        records.find(|record| record.get("error").is_some() == failed).unwrap()
    }

    /// The exit code and standard error.
    pub fn wait(&mut self) -> Ran {
        let stderr = std::io::read_to_string(self.child.stderr.take().unwrap()).unwrap();
        Ran { code: self.child.wait().unwrap().code().unwrap(), stdout: String::new(), stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The user's end, and the program's.
#[cfg(target_os = "linux")]
pub fn pseudo_terminal() -> (std::fs::File, std::fs::File) {
    use rustix::fs::{Mode, OFlags};
    use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
    use rustix::termios::{Winsize, tcsetwinsize};

    let near = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&near).and_then(|()| unlockpt(&near)).unwrap();
    tcsetwinsize(&near, Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let far = rustix::fs::open(ptsname(&near, Vec::new()).unwrap(), flags, Mode::empty());
    (near.into(), far.unwrap().into())
}
