//! Commands by several users on one directory. Acting as them needs root.
#![cfg(target_os = "linux")]

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::daemon::Daemon;
use crate::support::{BINARY, ENGINES, OTHER_ENGINE, Run, Sandbox, jsonl, numbered};

/// A user and a group, which need no entry in the system's files.
#[derive(Clone, Copy)]
struct User(u32, u32);

const ROOT: User = User(0, 0);
const ADA: User = User(61001, 61001);
const BOB: User = User(61002, 61002);
/// Bob, working in Ada's group.
const COLLEAGUE: User = User(BOB.0, ADA.1);

/// A sandbox that every user can enter, with the binary in it.
struct Machine(Sandbox);

impl Machine {
    fn new() -> Option<Self> {
        let here = Sandbox::new();
        if here.path("").metadata().unwrap().uid() != ROOT.0 {
            eprintln!("skipped: only root can act as other users");
            return None;
        }
        fs::set_permissions(here.path(""), Permissions::from_mode(0o755)).unwrap();
        // A copy by this process could be inherited, open for writing, by another test's child.
        here.shell(&format!("ln '{BINARY}' driftless || cp '{BINARY}' driftless")).exits(0);
        Some(Self(here))
    }

    /// Runs a line of the shell, in which `$D` is the binary, with the strictest umask.
    fn command(&self, User(user, group): User, line: &str) -> Command {
        let mut command = self.0.program("sh");
        command.args(["-c", &format!("umask 077; {line}")]).env("D", "./driftless");
        command.uid(user).gid(group);
        command
    }

    fn run(&self, user: User, line: &str) -> Run {
        Run::of(&mut self.command(user, line), b"")
    }

    #[track_caller]
    fn ok(&self, user: User, line: &str) -> Run {
        self.run(user, line).exits(0)
    }

    fn replica(&self, owner: User, dir: &str, engine: &str) {
        fs::create_dir(self.0.path(dir)).unwrap();
        chown(self.0.path(dir), Some(owner.0), Some(owner.1)).unwrap();
        self.ok(owner, &format!("$D init {dir} --engine {engine}"));
    }

    #[track_caller]
    fn assert_belongs_to(&self, User(user, group): User, dir: &str) {
        let others = self.ok(ROOT, &format!("find {dir} ! -uid {user} -o ! -gid {group}"));
        assert_eq!(others.text(), "");
    }
}

/// Records so large that sled puts them in files of their own.
fn large_records(prefix: &str) -> String {
    jsonl(numbered(prefix, 2).map(|record| record + &"x".repeat(300_000)))
}

#[test]
fn a_command_by_root_does_not_lock_the_owner_out() {
    let Some(machine) = Machine::new() else { return };
    machine.0.write("large.jsonl", large_records("large"));
    for engine in ENGINES {
        machine.replica(ADA, engine, engine);
        let lines = [
            "put DIR by root",
            "import DIR large.jsonl",
            "sketch DIR -o DIR.sketch",
            "detach DIR",
            "adopt DIR",
        ];
        for line in lines {
            machine.ok(ROOT, &format!("$D {}", line.replace("DIR", engine)));
            machine.assert_belongs_to(ADA, engine);
        }
        machine.assert_belongs_to(ROOT, &format!("{engine}.sketch"));
        assert_eq!(machine.ok(ADA, &format!("$D get {engine} by --raw")).text(), "root");
        machine.ok(ADA, &format!("$D put {engine} by owner && $D verify {engine}"));
    }
}

#[test]
fn root_syncs_the_replicas_of_two_users_and_each_keeps_its_own() {
    let Some(machine) = Machine::new() else { return };
    for engine in ENGINES {
        let (a, b) = (&format!("a-{engine}"), &format!("b-{engine}"));
        for (owner, dir) in [(ADA, a), (BOB, b)] {
            machine.replica(owner, dir, engine);
            machine.0.feed(&format!("import {dir} -"), large_records(dir)).exits(0);
        }
        machine.ok(ROOT, &format!("$D sync {a} {b}"));
        // The command of a peer is root's own.
        machine.ok(ROOT, &format!("$D diff {a} 'exec:touch made; $D serve {b} --stdio'"));
        machine.assert_belongs_to(ROOT, "made");
        for (owner, dir) in [(ADA, a), (BOB, b)] {
            machine.assert_belongs_to(owner, dir);
            assert_eq!(machine.ok(owner, &format!("$D export {dir}")).lines().len(), 4);
        }
    }
}

#[test]
fn a_server_of_root_works_for_the_owner_and_leaves_it_its_files_when_killed() {
    let Some(machine) = Machine::new() else { return };
    machine.replica(ADA, "a", OTHER_ENGINE);
    let mut server = Daemon::spawn(&mut machine.command(ROOT, "exec $D serve a --listen 0 --json"));
    server.next_line();
    machine.ok(ADA, "$D put a k v && $D init a --collection users");
    machine.ok(ROOT, "chmod -R go+rX a");
    machine.run(BOB, "$D put a k stranger").fails(&["being served already", "run by root"]);
    drop(server);
    machine.assert_belongs_to(ADA, "a");
    assert_eq!(machine.ok(ADA, "$D get a k").text(), "v\n");
}

#[test]
fn the_owner_waits_for_root_and_says_so() {
    let Some(machine) = Machine::new() else { return };
    machine.replica(ADA, "a", OTHER_ENGINE);
    let mut import = Daemon::spawn(&mut machine.command(ROOT, "exec $D import a -"));
    let mut input = import.child.stdin.take().unwrap();
    input.write_all(large_records("large").as_bytes()).unwrap();
    let export = Daemon::spawn(&mut machine.command(ADA, "exec $D get a large000001 >/dev/null"));
    export.logs("(driftless import, run by root), which holds a");
    drop(input);
    import.exits(0);
    export.exits(0);
}

#[test]
fn a_colleague_is_refused_only_if_the_owner_could_not_read_its_files() {
    let Some(machine) = Machine::new() else { return };
    for engine in ENGINES {
        machine.replica(ADA, engine, engine);
        machine.ok(ADA, &format!("chmod -R g+rwX {engine}"));
        let before = machine.0.files(engine);
        let put = format!("$D put {engine} by colleague");
        machine.run(COLLEAGUE, &put).fails(&["belongs to user 61001", "umask 022"]);
        assert!(machine.0.files(engine) == before);
        machine.ok(COLLEAGUE, &format!("umask 027; {put}"));
        assert_eq!(machine.ok(ADA, &format!("$D get {engine} by")).text(), "colleague\n");
    }
}
