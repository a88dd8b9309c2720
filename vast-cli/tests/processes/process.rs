//! A child process whose output can be waited for, and that dies with its handle.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

/// Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// `vast` with the words of `arguments`, in `home` and blind to the user's own settings.
pub(crate) fn vast(home: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vast"));
    command.args(arguments.split_whitespace()).current_dir(home).env_clear().env("HOME", home);
    command
}

/// Asks until there is an answer, for what sends no event.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut ask: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = ask() {
            return answer;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) struct Process {
    child: Child,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
}

#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: Vec<String>,
    pub(crate) stderr: String,
}

fn lines(pipe: Option<impl Read + Send + 'static>) -> Receiver<String> {
    let (sender, lines) = channel();
    let Some(pipe) = pipe else { return lines };
    let mut reader = BufReader::new(pipe).lines().map_while(Result::ok);
    thread::spawn(move || reader.try_for_each(|line| sender.send(line)));
    lines
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self::start_with(command, Stdio::piped(), Stdio::piped())
    }

    /// Only what goes to `Stdio::piped()` can be waited for.
    pub(crate) fn start_with(command: &mut Command, stdout: Stdio, stderr: Stdio) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(stdout).stderr(stderr).spawn().unwrap();
        Self { stdout: lines(child.stdout.take()), stderr: lines(child.stderr.take()), child }
    }

    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let stdin = self.child.stdin.as_mut().unwrap();
        stdin.write_all(bytes.as_ref()).and_then(|()| stdin.write_all(b"\n")).unwrap();
    }

    /// The next line that has this `event`.
    #[track_caller]
    pub(crate) fn event(&self, name: &str) -> Value {
        self.events().find(|line| line["event"] == name).expect(name)
    }

    /// The lines to come. They end if it exits or falls silent.
    pub(crate) fn events(&self) -> impl Iterator<Item = Value> {
        let lines = std::iter::from_fn(|| self.stdout.recv_timeout(PATIENCE).ok());
        lines.map(|line| serde_json::from_str(&line).unwrap())
    }

    /// The next log line that contains `text`.
    #[track_caller]
    pub(crate) fn logged(&self, text: &str) -> String {
        let mut lines = std::iter::from_fn(|| self.stderr.recv_timeout(PATIENCE).ok());
        lines.find(|line| line.contains(text)).expect(text)
    }

    pub(crate) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub(crate) fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Ends its input, and waits for it to exit.
    #[track_caller]
    pub(crate) fn finish(&mut self) -> Ended {
        self.child.stdin = None;
        let mut stdout = Vec::new();
        loop {
            match self.stdout.recv_timeout(PATIENCE) {
                Ok(line) => stdout.push(line),
                Err(RecvTimeoutError::Timeout) => panic!("it did not exit: {:?}", stdout.last()),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        let stderr = self.stderr.iter().map(|line| line + "\n").collect();
        Ended { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            self.stderr.iter().for_each(|line| eprintln!("[{}] {line}", self.child.id()));
        }
    }
}

#[track_caller]
pub(crate) fn run(command: &mut Command) -> Ended {
    Process::start(command).finish()
}

impl Ended {
    #[track_caller]
    pub(crate) fn success(self) -> Vec<String> {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub(crate) fn json(self) -> Vec<Value> {
        self.success().iter().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub(crate) fn assert_failure(&self, code: i32, cause: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(cause),
            "wanted {cause:?}: {self:?}"
        );
    }
}
