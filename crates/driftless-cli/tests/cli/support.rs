//! Runs the real binary in a temporary directory.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde_json::{Value, json};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_driftless");

/// Far longer than anything takes, even on a loaded machine.
pub(crate) const DEADLINE: Duration = Duration::from_secs(120);

/// The engines that this build has.
pub(crate) const ENGINES: &[&str] =
    if cfg!(feature = "rocksdb") { &["sled", "rocksdb"] } else { &["sled"] };
/// RocksDB, where the build has it.
pub(crate) const OTHER_ENGINE: &str = ENGINES[ENGINES.len() - 1];

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < DEADLINE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(30));
    }
}

pub(crate) struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A sandbox with the replicas `a` and `b`, on different engines where the build has both.
    pub(crate) fn with_pair(mode: &str) -> Self {
        let sandbox = Self::new();
        sandbox.ok(&format!("init a --mode {mode} --engine {OTHER_ENGINE}"));
        sandbox.ok(&format!("init b --mode {mode}"));
        sandbox
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Any program, run here with `driftless` on its path.
    pub(crate) fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let inherited = env::var_os("PATH").unwrap_or_default();
        let ours = Path::new(BINARY).parent().unwrap().to_owned();
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env(
                "PATH",
                env::join_paths([ours].into_iter().chain(env::split_paths(&inherited))).unwrap(),
            )
            .env_remove("DRIFTLESS_LOG")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// The binary with these arguments, which spaces separate except within single quotes.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = self.program(BINARY);
        for (at, part) in line.split('\'').enumerate() {
            if at % 2 == 1 {
                command.arg(part);
            } else {
                command.args(part.split_whitespace());
            }
        }
        command
    }

    pub(crate) fn run(&self, line: &str) -> Run {
        self.feed(line, "")
    }

    pub(crate) fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Run {
        Run::of(&mut self.command(line), input.as_ref())
    }

    pub(crate) fn shell(&self, script: &str) -> Run {
        Run::of(self.program("sh").args(["-c", script]), b"")
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> Run {
        self.run(line).exits(0)
    }

    #[track_caller]
    pub(crate) fn fails(&self, line: &str, phrases: &[&str]) {
        self.run(line).fails(phrases);
    }

    /// Waits until a process that is ending has let go of a replica.
    #[track_caller]
    pub(crate) fn await_unlocked(&self, dir: &str) {
        // Unlike other commands, this one does not go through a server.
        eventually("it is unlocked", || self.run(&format!("adopt {dir}")).output.status.success());
    }

    /// Imports what [`jsonl`] takes.
    #[track_caller]
    pub(crate) fn load(&self, dir: &str, records: impl IntoIterator<Item = impl AsRef<str>>) {
        self.feed(&format!("import {dir} -"), jsonl(records)).exits(0);
    }

    /// A replica's records, as `KEY=VALUE`.
    #[track_caller]
    pub(crate) fn records(&self, dir: &str) -> Vec<String> {
        let text = |field: &Value| field.as_str().unwrap().to_owned();
        let lines = self.ok(&format!("export {dir}")).lines();
        lines.iter().map(|line| text(&line["key"]) + "=" + &text(&line["value"])).collect()
    }

    /// Every file of the sandbox, at any depth.
    pub(crate) fn every_file(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let (mut files, mut folders) = (BTreeMap::new(), vec![self.path("")]);
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                folders.extend(path.is_dir().then(|| path.clone()));
                files.insert(path.clone(), fs::read(path).unwrap_or_default());
            }
        }
        files
    }

    /// Every file at the top of a directory, with its bytes.
    pub(crate) fn files(&self, dir: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.path(dir)).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap_or_default())).collect()
    }
}

/// A file that puts `KEY=VALUE` pairs, and deletes each bare `KEY`.
pub(crate) fn jsonl(records: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let line = |record: &str| match record.split_once('=') {
        Some((key, value)) => json!({ "key": key, "value": value }),
        None => json!({ "key": record, "deleted": true }),
    };
    records.into_iter().map(|record| format!("{}\n", line(record.as_ref()))).collect()
}

/// `count` records named `PREFIX000000` and up.
pub(crate) fn numbered(prefix: &str, count: usize) -> impl Iterator<Item = String> {
    (0..count).map(move |number| format!("{prefix}{number:06}=value {number}"))
}

/// Text that takes at least so many bytes on a link, even if that is compressed.
pub(crate) fn filler(bytes: usize) -> String {
    static SEED: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
    let seed = SEED.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    let mut random = fastrand::Rng::with_seed(seed);
    // Each character carries nearly six bits.
    (0..bytes * 27 / 20).map(|_| random.alphanumeric()).collect()
}

pub(crate) struct Run {
    command: String,
    pub(crate) output: Output,
}

impl Run {
    pub(crate) fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            // A command may end without reading its input.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Self { command: format!("{:?}", command.get_args().collect::<Vec<_>>()), output }
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.output.stdout).into()
    }

    pub(crate) fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into()
    }

    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        let start: String = self.text().chars().take(2000).collect();
        assert_eq!(
            self.output.status.code(),
            Some(code),
            "{}\n{start}{}",
            self.command,
            self.stderr()
        );
        self
    }

    /// Checks for exit code 2 and one line of error, with all of these phrases.
    #[track_caller]
    pub(crate) fn fails(self, phrases: &[&str]) -> Self {
        let run = self.exits(2);
        let error = run.stderr();
        assert!(error.starts_with("driftless: ") && error.lines().count() == 1, "{error}");
        for phrase in phrases {
            assert!(error.contains(phrase), "{}: no {phrase:?} in {error}", run.command);
        }
        run
    }

    #[track_caller]
    pub(crate) fn says(self, phrase: &str) -> Self {
        assert!(self.text().contains(phrase), "{}: no {phrase:?} in {}", self.command, self.text());
        self
    }

    #[track_caller]
    pub(crate) fn lines(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    #[track_caller]
    pub(crate) fn last(&self) -> Value {
        self.lines().pop().expect("a line of JSON")
    }

    /// Checks some fields of the last line.
    #[track_caller]
    pub(crate) fn has(self, fields: Value) -> Self {
        let last = self.last();
        for (name, expected) in fields.as_object().unwrap() {
            assert_eq!(last.get(name), Some(expected), "{}: {name} in {last}", self.command);
        }
        self
    }

    /// The keys that were named, as `STATE KEY`, in order.
    pub(crate) fn named(&self) -> Vec<String> {
        let name = |line: &Value| {
            let key = line.get("key").or(line.get("key_hex"))?;
            Some(format!("{} {}", line["state"].as_str()?, key.as_str()?))
        };
        let mut named: Vec<_> = self.lines().iter().filter_map(name).collect();
        named.sort();
        named
    }
}
