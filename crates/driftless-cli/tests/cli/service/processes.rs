//! The command of an `exec:` peer leaves no process behind.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::thread;

use super::daemon::Daemon;
use crate::support::{Sandbox, eventually};

/// The command lines of the live processes whose working directory is the sandbox.
pub(super) fn running_in(here: &Sandbox) -> Vec<String> {
    let sandbox = here.path("").canonicalize().unwrap();
    let all = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
    let ours = all.filter(|path| path.join("cwd").read_link().is_ok_and(|cwd| cwd == sandbox));
    let lines = ours.filter_map(|path| fs::read_to_string(path.join("cmdline")).ok());
    // One that is exiting has given up its memory, and so its command line.
    lines.filter(|line| !line.is_empty()).map(|line| line.replace('\0', " ")).collect()
}

#[test]
fn a_hung_command_is_ended_with_its_children() {
    let commands = [
        ("a child", r#"sh -c "touch begun; exec sleep 60"; true"#),
        ("an orphan", "(sleep 60 &); touch begun; sleep 60"),
        ("one without an environment", "touch begun; env -i sleep 60; true"),
        ("one that ignores SIGTERM", r#"trap "" TERM; touch begun; sleep 60 | sleep 60"#),
    ];
    thread::scope(|scope| {
        for (kind, command) in commands {
            scope.spawn(move || {
                let here = Sandbox::new();
                here.ok("init a");
                here.fails(
                    &format!("sync a 'exec:exec 2>&-; {command}' --timeout 300ms"),
                    &["timed out"],
                );
                assert!(here.path("begun").exists(), "{kind}");
                assert_eq!(running_in(&here), [""; 0], "{kind}");
            });
        }
    });
}

#[test]
fn a_command_that_is_terminated_first_ends_what_it_started() {
    // A single sync dies of the signal, as any program does. A service ends with success.
    let lines =
        [("sync a", "", Some(15)), ("sync a", "--every 1h", None), ("serve a --peer", "", None)];
    thread::scope(|scope| {
        for (start, flags, signal) in lines {
            scope.spawn(move || {
                let here = Sandbox::new();
                here.ok("init a");
                let line = format!("{start} 'exec:touch begun; sleep 60; true' {flags}");
                let command = Daemon::start(&here, &line);
                eventually("it has begun", || here.path("begun").exists());
                command.signal(&here, "TERM");
                let status = command.ends();
                assert!(
                    status.signal() == signal && (signal.is_some() || status.success()),
                    "{line}: {status}"
                );
                assert_eq!(running_in(&here), [""; 0], "{line}");
            });
        }
    });
}
