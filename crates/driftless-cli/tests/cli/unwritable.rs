//! Replicas where nothing can be written.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;

use crate::support::{BINARY, ENGINES, Run, Sandbox};

const NOBODY: u32 = 65534;

fn with_equal_replicas(engine: &str) -> Sandbox {
    let here = Sandbox::new();
    for line in ["init a --engine ENGINE", "init b --engine ENGINE", "put a ada 1815", "sync a b"] {
        here.ok(&line.replace("ENGINE", engine));
    }
    here
}

/// Checks that reading works, and that a change fails for this cause and leaves no trace.
fn only_reading_works(here: &Sandbox, cause: &str, run: impl Fn(&str) -> Run) {
    let before = here.every_file();
    run("get a ada").exits(0).says("1815");
    run("export a").exits(0).says("1815");
    run("status a").exits(0).says("default");
    run("verify a").exits(0);
    run("diff a b").exits(0);
    for change in ["put a alan 1912", "drop a --collection default", "detach a"] {
        run(change).fails(&[cause]);
    }
    assert!(here.every_file() == before);
}

#[test]
fn a_read_only_directory_is_read() {
    for engine in ENGINES {
        let here = with_equal_replicas(engine);
        // Root may write anywhere, so another user runs a copy that it can reach.
        let is_root = fs::metadata(here.path("a")).unwrap().uid() == 0;
        let tools = Sandbox::new();
        Run::of(tools.program("cp").args([BINARY, "."]), b"").exits(0);
        for path in [here.path(""), tools.path("")] {
            fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
        }
        here.shell("chmod -R a=rX a b").exits(0);
        let run = |line: &str| {
            let mut command = here.program(tools.path("driftless"));
            if is_root {
                command.uid(NOBODY).gid(NOBODY);
            }
            Run::of(command.args(line.split(' ')), b"")
        };
        only_reading_works(&here, "ermission denied", run);
        // It can be the source of a sync, whichever side starts that.
        here.shell("mkdir -m 777 open").exits(0);
        for (name, sync) in [("c", "a open/c --direction push"), ("d", "open/d a --direction pull")]
        {
            run(&format!("init open/{name}")).exits(0);
            run(&format!("sync {sync}")).exits(0);
            run(&format!("get open/{name} ada")).exits(0).says("1815");
        }
        here.shell("chmod -R u+w a b").exits(0);
    }
}

#[test]
fn a_full_disk_is_read() {
    for engine in ENGINES {
        let here = with_equal_replicas(engine);
        only_reading_works(&here, "too large", |line| {
            here.shell(&format!("trap '' XFSZ; ulimit -f 0; exec driftless {line}"))
        });
        here.ok("put a alan 1912");
    }
}
