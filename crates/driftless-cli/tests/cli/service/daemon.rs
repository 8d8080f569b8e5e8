//! A command that keeps running.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, ChildStdout, Command, ExitStatus};
use std::thread;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::support::{DEADLINE, Sandbox, eventually};

/// It is killed when dropped.
pub(crate) struct Daemon {
    pub(crate) child: Child,
    output: BufReader<ChildStdout>,
    log: NamedTempFile,
    ready: Value,
}

impl Daemon {
    pub(crate) fn start(here: &Sandbox, line: &str) -> Self {
        Self::spawn(&mut here.command(line))
    }

    pub(crate) fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let stderr = File::options().append(true).open(log.path()).unwrap();
        let mut child = command.stderr(stderr).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        Self { child, output, log, ready: Value::Null }
    }

    /// Starts `serve` on a free port, and waits until it answers.
    pub(crate) fn serve(here: &Sandbox, flags: &str) -> Self {
        let mut daemon = Self::start(here, &format!("serve {flags} --listen 0 --json"));
        daemon.await_ready();
        daemon
    }

    /// Reads the line in which `serve --json` gives its addresses.
    pub(crate) fn await_ready(&mut self) {
        self.ready = self.next_line();
    }

    pub(crate) fn metrics_address(&self) -> SocketAddr {
        self.ready["metrics"].as_str().unwrap().parse().unwrap()
    }

    pub(crate) fn next_line(&mut self) -> Value {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("{line:?}: {}", self.log()))
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.ready["listen"].as_str().unwrap().parse().unwrap()
    }

    pub(crate) fn peer(&self) -> String {
        format!("tcp://{}", self.address())
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    pub(crate) fn logs(&self, phrase: &str) {
        eventually(&format!("the log has {phrase:?}"), || self.log().contains(phrase));
    }

    /// The whole answer to a request for `path` on the port of `--metrics`.
    pub(crate) fn fetch(&self, path: &str) -> String {
        let mut socket = TcpStream::connect(self.metrics_address()).unwrap();
        socket.write_all(format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
        read_all(&mut socket)
    }

    /// The sum of the series that have this name, and all of these labels.
    pub(crate) fn figure(&self, name: &str, labels: &[&str]) -> Option<f64> {
        let page = self.fetch("/metrics");
        let series = page.lines().filter(|line| {
            line.split(['{', ' ']).next() == Some(name)
                && labels.iter().all(|label| line.contains(label))
        });
        series.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).reduce(|a, b| a + b)
    }

    /// Waits for it to end by itself, with this exit code, and gives its log.
    #[track_caller]
    pub(crate) fn exits(mut self, code: i32) -> String {
        eventually("it has exited", || self.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{}", self.log());
        self.log()
    }

    /// Waits for it to end, in whatever way.
    #[track_caller]
    pub(crate) fn ends(mut self) -> ExitStatus {
        eventually("it has ended", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    #[track_caller]
    pub(crate) fn signal(&self, here: &Sandbox, signal: &str) {
        here.shell(&format!("kill -{signal} {}", self.child.id())).exits(0);
    }

    /// Checks that a signal ends it with exit code 0, and with no work abandoned.
    #[track_caller]
    pub(crate) fn stop_by(self, here: &Sandbox, signal: &str) {
        self.signal(here, signal);
        let log = self.exits(0);
        assert!(!log.contains("not waiting") && !log.contains("panicked"), "{log}");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("the log of {}:\n{}", self.ready, self.log());
        }
    }
}

/// All that the other side says before it closes.
pub(crate) fn read_all(socket: &mut TcpStream) -> String {
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into()
}
