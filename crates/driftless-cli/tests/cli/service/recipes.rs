//! Every recipe of docs/operating.md, as it stands there. Only the names of machines, ports and
//! directories are changed, to those of the test.

use std::time::{Duration, SystemTime};

use driftless::{Replica, ReplicaOptions};
use driftless_sled::SledBackend;
use serde_json::json;

use super::daemon::Daemon;
use crate::help::manual;
use crate::pages::blocks;
use crate::support::{BINARY, Sandbox, eventually};

const PAGE: &str = "operating.md";

/// All of the blocks under a heading, so that one cannot be added without a test.
#[track_caller]
pub(super) fn recipes<const N: usize>(heading: &str) -> [String; N] {
    blocks(PAGE).remove(heading).expect(heading).try_into().expect(heading)
}

/// Replaces texts, each of which must be there.
#[track_caller]
pub(super) fn adapted(recipe: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(recipe.to_owned(), |text, (old, new)| {
        assert!(text.contains(old), "no {old:?} in {recipe}");
        text.replace(old, new)
    })
}

#[test]
fn no_block_of_the_page_is_without_a_test() {
    let tests = [
        include_str!("mistakes.rs"),
        include_str!("recipes.rs"),
        include_str!("renewal.rs"),
        include_str!("ssh.rs"),
    ];
    for heading in blocks(PAGE).keys() {
        let call = format!("recipes({heading:?})");
        assert!(tests.iter().any(|source| source.contains(&call)), "nothing runs {heading:?}");
    }
}

/// Runs a `serve` that calls db2 and db3, and checks that each one's record reaches its directory.
fn serves_with_two_peers(here: &Sandbox, line: &str, dir: &str) -> Daemon {
    let peers = ["db2", "db3"].map(|name| {
        here.ok(&format!("init {name} --cluster live"));
        here.ok(&format!("put {name} {name} v"));
        Daemon::serve(here, &format!("{name} --tls certs/{name}"))
    });
    let (db2, db3) = (peers[0].peer(), peers[1].peer());
    let changes = [
        ("tcp://db2:7411", &*db2),
        ("tcp://db3:7411", &*db3),
        ("db1:7411", "127.0.0.1:0"),
        ("--metrics 9411", "--metrics 0 --json"),
    ];
    let script = format!("exec {}", adapted(line, &changes));
    assert!(!script.contains("tcp://db"), "it would call another machine: {script}");
    let mut server = Daemon::spawn(here.program("sh").args(["-c", &script]));
    server.await_ready();
    eventually("both records have come", || here.records(dir) == ["db2=v", "db3=v"]);
    server
}

#[test]
fn the_set_up_syncs_and_shows_every_metric_that_the_page_names() {
    let here = Sandbox::new();
    let [keygen, start] = recipes("Set-up");
    let (init, serve) = start.split_at(start.find("driftless serve").unwrap());
    here.shell(&format!("{keygen}{init}")).exits(0);
    let server = serves_with_two_peers(&here, serve, "data");
    here.ok(&format!("sync db2 {} --tls certs/db2", server.peer()));

    let page = manual(PAGE);
    let words = page.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    for name in words.filter(|word| word.starts_with("driftless_")) {
        let line = format!("# TYPE {name} ");
        eventually(&format!("{name} is shown"), || server.fetch("/metrics").contains(&line));
    }
}

#[test]
fn the_systemd_unit_is_well_formed_and_its_command_serves() {
    let here = Sandbox::new();
    let [unit] = recipes("A systemd unit");
    let unit = adapted(&unit, &[("/usr/local/bin/driftless", BINARY)]);
    here.write("driftless.service", &unit);
    if here.shell("command -v systemd-analyze").output.status.success() {
        // It only warns of a setting that it does not know.
        let verify = here.shell("systemd-analyze verify ./driftless.service").exits(0);
        assert!(!verify.stderr().contains("driftless.service"), "{}", verify.stderr());
    } else {
        eprintln!("skipped in part: without systemd, only the unit's command is run");
    }
    here.ok("keygen certs db1 db2 db3");
    here.ok("init state --cluster live");
    let command = unit.split_once("ExecStart=").unwrap().1.split_once("\nRestart=").unwrap().0;
    let changes = [("%H", "db1"), ("/var/lib/driftless", "state"), ("/etc/driftless", "certs")];
    serves_with_two_peers(&here, &adapted(command, &changes), "state").stop_by(&here, "TERM");
}

#[test]
fn a_waiting_command_says_what_the_page_shows() {
    let here = Sandbox::new();
    here.ok("init data");
    let [shown] = recipes("Taking turns");
    let mut import = Daemon::start(&here, "import data -");
    let input = import.child.stdin.as_mut().unwrap();
    std::io::Write::write_all(input, b"{").unwrap();
    eventually("it holds the directory", || {
        !here.run("status data --wait 0s").output.status.success()
    });
    let user = here.shell("id -un").text();
    let process = import.child.id().to_string();
    let changes = [("812", &*process), ("ada", user.trim())];
    Daemon::start(&here, "status data").logs(adapted(&shown, &changes).trim());
}

#[test]
fn a_served_node_is_backed_up_and_restored() {
    let here = Sandbox::new();
    here.ok("init data --cluster live");
    here.load("data", ["ada=1815", "alan=1912", "alan"]);
    let status = here.ok("status data --json").last();
    let [backup, restore] = recipes("Backing up a node");
    let server = Daemon::serve(&here, "data");
    here.shell(&backup).exits(0);
    server.stop_by(&here, "TERM");
    here.shell(&format!("rm -r data; backup=$(echo backups/*); {restore}")).exits(0);
    here.ok("status data --json")
        .has(json!({"root": status["root"], "records": 1, "tombstones": 1}));
}

/// Writes to a replica as a machine whose clock shows `time` would.
fn write_at(here: &Sandbox, dir: &str, time: SystemTime, key: &str, value: Option<&str>) {
    let options = ReplicaOptions::default().clock(move || time);
    let replica = Replica::open_with(SledBackend::open(here.path(dir)).unwrap(), options).unwrap();
    let records = replica.collection("default").unwrap();
    value.map_or_else(|| records.delete(key), |value| records.put(key, value)).unwrap();
}

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn gc_purges_only_old_tombstones_and_a_stale_record_can_be_dropped() {
    let here = Sandbox::new();
    let ago = |days| SystemTime::now() - DAY * days;
    write_at(&here, "b", ago(30), "ada", Some("1815"));
    write_at(&here, "data", ago(20), "ada", None);
    write_at(&here, "data", ago(1), "alan", None);
    let [gc] = recipes("How often to run gc");
    here.shell(&gc).exits(0).says("would purge 1 tombstone").says("purged 1 tombstone");

    here.shell("mv data a").exits(0);
    let [settle] = recipes("Stale records");
    // The first line finds something unsettled, and so exits with 1.
    here.shell(&adapted(&settle, &[("set -e", "")])).exits(0).says("stale\tada");
    assert!(here.records("b").is_empty());
}

#[test]
fn a_rewind_lets_a_replica_that_ran_ahead_sync_again() {
    let here = Sandbox::new();
    write_at(&here, "data", SystemTime::now() + DAY, "ada", Some("1815"));
    here.ok("init b");
    here.fails("sync data b", &["ahead of the other side's clock"]);
    let [rewind] = recipes("A clock that ran ahead");
    here.shell(&rewind).exits(0);
    here.ok("sync data b");
    assert_eq!(here.records("b"), ["ada=1815"]);
}
