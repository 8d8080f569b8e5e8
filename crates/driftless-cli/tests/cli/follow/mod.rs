//! `follow`, on databases that other programs are writing. `scripts/test` installs those.

mod commands;
mod kills;
mod kvrocks;
mod oxigraph;

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::service::daemon::Daemon;
use crate::support::Sandbox;

fn installed(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target").join(name)
}

/// A Python process that runs each line which it is given, and answers with its value as JSON.
struct Python(Daemon);

impl Python {
    fn start(here: &Sandbox, prelude: &str) -> Self {
        let code = format!(
            "{prelude}\nimport json, sys\nfor line in sys.stdin: print(json.dumps(eval(line), default=str), flush=True)"
        );
        Self(Daemon::spawn(
            here.program("python3").args(["-c", &code]).env("PYTHONPATH", installed("python")),
        ))
    }

    fn begin(&mut self, expression: &str) {
        writeln!(self.0.child.stdin.as_mut().unwrap(), "{expression}").unwrap();
    }

    fn ask(&mut self, expression: &str) -> Value {
        self.begin(expression);
        self.0.next_line()
    }
}

/// Each collection's name, size and root, which come from the digests alone.
fn roots(here: &Sandbox, dir: &str) -> Vec<[Value; 3]> {
    let lines = here.ok(&format!("status {dir} --json")).lines();
    lines
        .iter()
        .map(|line| ["collection", "records", "root"].map(|name| line[name].clone()))
        .collect()
}
