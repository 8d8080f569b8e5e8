//! A Kvrocks master and its replica, which four commands leave different for good while both
//! report a healthy link.

use std::io::Write;
use std::net::TcpListener;

use serde_json::json;

use super::installed;
use crate::service::daemon::Daemon;
use crate::support::{Sandbox, eventually};

struct Kvrocks<'a> {
    here: &'a Sandbox,
    port: u16,
    _process: Daemon,
}

impl<'a> Kvrocks<'a> {
    fn start(here: &'a Sandbox, dir: &str) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let settings =
            format!("bind 127.0.0.1\nport {port}\ndir {}\nworkers 1\n", here.path(dir).display());
        here.write(&format!("{dir}.conf"), settings);
        let program = installed("kvrocks/bin/kvrocks");
        let _process = Daemon::spawn(here.program(program).args(["-c", &format!("{dir}.conf")]));
        // The port was free a moment ago. Nothing is sent there until Kvrocks has it and its database.
        eventually("it has started", || {
            here.shell(&format!("grep -qsi 'ready to accept' {dir}/*.log")).output.status.success()
        });
        Self { here, port, _process }
    }

    fn ask(&self, command: &str) -> String {
        self.here
            .shell(&format!("redis-cli -h 127.0.0.1 -p {} {command}", self.port))
            .exits(0)
            .text()
            .trim()
            .into()
    }

    fn replicate(&self, master: &Self) {
        assert_eq!(self.ask(&format!("SLAVEOF 127.0.0.1 {}", master.port)), "OK");
        eventually("the link is up", || {
            self.ask("INFO replication").contains("master_link_status:up")
        });
    }

    fn await_level_with(&self, master: &Self) {
        let offset = |server: &Self, name: &str| {
            server
                .ask("INFO replication")
                .lines()
                .find_map(|line| Some(line.strip_prefix(name)?.trim().to_owned()))
        };
        eventually("the offsets are equal", || {
            offset(self, "slave_repl_offset:") == offset(master, "master_repl_offset:")
        });
    }

    /// Writes new values to a few thousand keys of several types, until the result is dropped.
    fn load(&self) -> Vec<Daemon> {
        let commands = [
            "SET key:__rand_int__ __rand_int__",
            "INCR counter",
            "HSET hash __rand_int__ __rand_int__",
        ];
        let start = |command: &str| {
            let line =
                format!("-h 127.0.0.1 -p {} -c 1 -r 5000 -n 2000000 -q {command}", self.port);
            Daemon::spawn(self.here.program("nice").arg("redis-benchmark").args(line.split(' ')))
        };
        commands.into_iter().map(start).collect()
    }
}

#[test]
fn settling_reports_nothing_on_a_healthy_replica_under_load_and_then_the_one_key() {
    if !installed("kvrocks/bin/kvrocks").exists() {
        assert!(std::env::var_os("CI").is_none(), "scripts/test installs Kvrocks, with micromamba");
        // Straight to the terminal, since the harness hides what a passing test prints.
        return writeln!(
            std::io::stderr(),
            "The Kvrocks test is left out: Kvrocks is not installed."
        )
        .unwrap();
    }
    let here = Sandbox::new();
    let (master, replica) = (Kvrocks::start(&here, "master"), Kvrocks::start(&here, "replica"));
    master.ask("SET first 1");
    replica.replicate(&master);
    replica.await_level_with(&master);
    here.ok("follow master/db m").says("compaction filter");
    here.ok("follow replica/db r");
    let servers = ["m", "r"].map(|dir| Daemon::serve(&here, dir));
    let diff =
        format!("diff {} {} --settle 2s --list --json", servers[0].peer(), servers[1].peer());
    let under_load = || {
        let (_load, before) = (master.load(), master.ask("GET counter"));
        eventually("the load has begun", || master.ask("GET counter") != before);
        // On a crowded machine the replica may stall for the whole wait, which rightly shows.
        (0..5).map(|_| here.run(&diff)).find(|run| run.lines().len() <= 2).unwrap()
    };

    under_load().exits(0).has(json!({ "in_sync": true }));

    replica.await_level_with(&master);
    replica.ask("SLAVEOF NO ONE");
    replica.ask("SET k 2");
    master.ask("SET k 1");
    replica.replicate(&master);
    replica.await_level_with(&master);
    let diverged = under_load().exits(1).has(json!({ "only_a": 0, "only_b": 0, "changed": 1 }));
    assert_eq!([master.ask("GET k"), replica.ask("GET k")], ["1", "2"]);
    // Kvrocks puts the namespace, after its length, before each key.
    assert_eq!(
        diverged.lines()[0],
        json!({ "collection": "metadata", "key": "\u{b}__namespacek", "state": "changed" })
    );
}
