//! Runs the binary with `faults.c` preloaded.

use std::fs;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

const BINARY: &str = env!("CARGO_BIN_EXE_driftless");
/// Far longer than anything takes, even on a loaded machine.
const DEADLINE: Duration = Duration::from_secs(120);

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (built, library) =
        (folder.join(format!("faults.{}", std::process::id())), folder.join("faults.so"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cuts/faults.c");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-Wall", source, "-ldl", "-o"]).arg(&built);
    assert!(compiler.status().unwrap().success());
    // Another run of these tests may be loading it.
    fs::rename(built, &library).unwrap();
    library
});

/// What goes wrong. `faults.c` describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Kill,
    Full,
    Frozen,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cut {
    pub(crate) fault: Fault,
    pub(crate) step: u64,
}

#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) status: ExitStatus,
    pub(crate) output: String,
    pub(crate) errors: String,
    /// How many steps it took.
    pub(crate) steps: u64,
}

/// Runs a command line in a directory. Spaces separate arguments, except within single quotes.
pub(crate) fn run(dir: &Path, line: &str, cut: Option<Cut>) -> Ended {
    let Cut { fault, step } = cut.unwrap_or(Cut { fault: Fault::Kill, step: u64::MAX });
    let count = tempfile::NamedTempFile::new().unwrap();
    count.as_file().set_len(8).unwrap();
    let mut streams = [(); 2].map(|()| tempfile::tempfile().unwrap());
    let mut command = Command::new(BINARY);
    for (at, part) in line.split('\'').enumerate() {
        if at % 2 == 1 {
            command.arg(part.replace("driftless", &format!("'{BINARY}'")));
        } else {
            command.args(part.split_whitespace());
        }
    }
    let mut child = command
        .current_dir(dir)
        .env("LD_PRELOAD", &*LIBRARY)
        .env("CUT_COUNT", count.path())
        .env("CUT_AT", step.to_string())
        .env("CUT_HOW", format!("{fault:?}").to_lowercase())
        .env_remove("DRIFTLESS_LOG")
        .stdin(Stdio::null())
        .stdout(streams[0].try_clone().unwrap())
        .stderr(streams[1].try_clone().unwrap())
        .spawn()
        .unwrap();
    let began = Instant::now();
    let mut has_ended =
        || child.try_wait().unwrap().is_some() && count.as_file().try_lock().is_ok();
    while !has_ended() && began.elapsed() < DEADLINE {
        std::thread::sleep(Duration::from_millis(3));
    }
    child.kill().unwrap();
    let status = child.wait().unwrap();
    assert!(began.elapsed() < DEADLINE, "`{line}` hangs with {cut:?}");
    let [output, errors] = streams.each_mut().map(|stream| {
        let mut bytes = Vec::new();
        stream.rewind().and_then(|()| stream.read_to_end(&mut bytes)).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    });
    let steps = u64::from_ne_bytes(fs::read(count.path()).unwrap().try_into().unwrap());
    Ended { status, output, errors, steps }
}
