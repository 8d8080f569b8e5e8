//! Running the programs, and reading what they print.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

pub(crate) const ENGINES: &[&str] = &[
    "sled",
    #[cfg(feature = "rocksdb")]
    "rocksdb",
];

/// Runs a program to its end. Gives what it printed, or its complaint if it failed.
pub(crate) fn output(program: &str, arguments: &[&str], dir: &Path) -> Result<String, String> {
    let output = Command::new(program).args(arguments).current_dir(dir).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// The value after `name=` in a line.
pub(crate) fn field<'a>(line: &'a str, name: &str) -> &'a str {
    let value = |part: &'a str| part.strip_prefix(name)?.strip_prefix('=');
    line.split_whitespace().find_map(value).unwrap_or_else(|| panic!("no {name} in {line:?}"))
}

pub(crate) fn number(line: &str, name: &str) -> u64 {
    field(line, name).parse().unwrap()
}

/// A program that listens on the address that it prints first. Dropping it is a `kill -9`.
pub(crate) struct Server {
    child: Child,
    printed: BufReader<ChildStdout>,
    pub(crate) address: String,
}

impl Server {
    pub(crate) fn start(program: &str, arguments: &[&str], dir: &Path) -> Self {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(dir).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let printed = BufReader::new(child.stdout.take().unwrap());
        let mut server = Self { child, printed, address: String::new() };
        server.address = server.line();
        server
    }

    pub(crate) fn ask(&mut self, line: &str) -> String {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.line()
    }

    fn line(&mut self) -> String {
        (&mut self.printed).lines().next().expect("the program has ended").unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
