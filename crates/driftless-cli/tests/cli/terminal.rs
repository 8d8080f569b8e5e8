//! What a person at a terminal sees, under util-linux's `script`.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader, Read};

use crate::support::{Run, Sandbox};

fn on_a_terminal(here: &Sandbox, script: &str) -> std::process::Command {
    let mut command = here.program("script");
    command.args(["--quiet", "--return", "--command", script, "/dev/null"]);
    command.env("SHELL", "/bin/sh").env("TERM", "xterm");
    command
}

#[test]
fn keys_and_values_cannot_drive_the_terminal() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", ["\x1b]0;title\x07\u{9b}=\x1b]0;title\x07\u{9b}"]);
    here.ok("put a k '\x1b]0;title\x07'");
    here.ok("init a --collection '\x1b]0;title\x07'");
    for line in
        ["get a k", "export a", "export a --format ldb", "diff a b --list", "status a", "verify a"]
    {
        let shown = Run::of(&mut on_a_terminal(&here, &format!("driftless {line}")), b"")
            .says("]0;title")
            .text();
        assert!(
            !shown.contains("\x1b]") && !shown.contains(['\x07', '\u{9b}']),
            "{line}: {shown:?}"
        );
    }
    assert_eq!(here.ok("get a k").text(), "\x1b]0;title\x07\n", "a pipe gets the bytes themselves");
    Run::of(&mut on_a_terminal(&here, "driftless sketch a -o -"), b"").exits(2).says("binary");
}

#[test]
fn long_work_shows_progress() {
    let here = Sandbox::new();
    here.ok("init a");
    // The import waits for its input, which ends when this test has seen the bar or a minute is up.
    let script =
        "timeout 60 sh -c 'echo; until [ -e seen ]; do sleep 0.05; done' | driftless import a -";
    let mut child = on_a_terminal(&here, script).spawn().unwrap();
    let mut shown = BufReader::new(child.stdout.take().unwrap());
    let mut start = Vec::new();
    shown.read_until(b':', &mut start).unwrap();
    here.write("seen", "");
    let mut rest = String::new();
    shown.read_to_string(&mut rest).unwrap();
    assert!(child.wait().unwrap().success());
    assert!(
        start.ends_with(b"checking:") && rest.contains("imported 0 records"),
        "{start:?} {rest:?}"
    );
}
