//! `diff` among several peers, with `--settle` and with `--every`, and plain databases as peers.

use serde_json::json;

use crate::service::daemon::Daemon;
use crate::support::{ENGINES, Sandbox, eventually, numbered};

/// Three replicas, of which `b` has one key wrong, `c` lacks one, and all differ in a third.
fn three() -> Sandbox {
    let here = Sandbox::with_pair("content");
    here.ok("init c --mode content");
    here.load("a", ["same=1", "wrong=1", "lost=1", "all=a"]);
    here.load("b", ["same=1", "wrong=2", "lost=1", "all=b"]);
    here.load("c", ["same=1", "wrong=1", "all=c"]);
    here
}

#[test]
fn among_three_peers_each_key_has_its_groups_however_they_are_reached() {
    let here = three();
    let check = |peers: &str| {
        let lines = here.run(&format!("diff {peers} --list --json")).exits(1).lines();
        let line = |key, groups, absent| json!({ "collection": "default", "key": key, "groups": groups, "absent": absent });
        let expected = [
            line("all", json!([[0], [1], [2]]), json!([])),
            line("lost", json!([[0, 1], [2]]), json!([2])),
            line("wrong", json!([[0, 2], [1]]), json!([])),
        ];
        assert_eq!(lines[..3], expected, "{peers}");
        let odd: Vec<_> =
            lines[3]["peers"].as_array().unwrap().iter().map(|peer| &peer["odd"]).collect();
        assert_eq!(
            (&lines[3]["differences"], &lines[3]["ties"], json!(odd)),
            (&json!(3), &json!(1), json!([0, 1, 1]))
        );
    };
    check("a b c");
    check("'exec:driftless serve a --stdio' 'exec:driftless serve b --stdio' c --settle 0s");
    // When A is the odd one, the others agree by their hashes alone.
    here.run("diff b a c --list")
        .exits(1)
        .says("1 2 | 0\twrong")
        .says("0: b is the odd one for 1 key");
    here.ok("detach c");
    check("a b c");
    check("a 'exec:driftless serve b --stdio' c");
    here.fails("diff a b ./a", &["same directory"]);
}

#[test]
fn settling_leaves_out_what_passed_or_changed_during_the_wait() {
    let here = Sandbox::with_pair("content");
    here.load("a", ["lagging=1", "hot=1", "diverged=1"]);
    here.load("b", ["hot=0", "diverged=2"]);
    // Before each comparison but the first, B catches up with one key and moves on with another.
    let script = "[ -e seen ] && driftless put b lagging 1 >&2 && driftless put b hot $$ >&2
        touch seen; exec driftless serve b --stdio";
    here.write("b.sh", script);
    let run = here.run("diff a 'exec:sh b.sh' --settle 10ms --list --json").exits(1);
    assert_eq!(run.named(), ["changed diverged"]);
    run.has(json!({ "in_sync": false, "only_a": 0, "changed": 1, "passing": 2 }));
    here.ok("put b diverged 1");
    here.ok("diff a 'exec:sh b.sh' --settle 10ms").says("in sync").says("left out 1 key");
    here.ok("sketch b -o b.sketch");
    here.fails("diff a b.sketch --settle 1s", &["summary"]);
}

#[test]
fn a_standing_check_repairs_nothing_and_shows_its_verdict_in_the_metrics() {
    let here = Sandbox::with_pair("content");
    here.fails("diff a b --metrics 0", &["--every"]);
    let mut check = Daemon::start(&here, "diff a b --every 20ms --metrics 0 --json");
    check.await_ready();
    let shows = |name: &str, value| {
        eventually(name, || check.figure(&format!("driftless_check_{name}"), &[]) == Some(value));
    };
    shows("in_sync", 1.0);
    here.ok("put a ada 1815");
    shows("differences", 1.0);
    shows("in_sync", 0.0);
    assert_eq!(here.records("b"), [""; 0]);
    here.ok("delete a ada");
    shows("in_sync", 1.0);

    std::fs::rename(here.path("b"), here.path("gone")).unwrap();
    eventually("it fails", || check.figure("driftless_checks_total", &["failed"]) > Some(0.0));
    shows("in_sync", 0.0);
    check.stop_by(&here, "TERM");
}

#[test]
fn plain_databases_are_compared_over_a_pipe_in_few_bytes_and_stay_as_they_were() {
    for engine in ENGINES {
        let here = Sandbox::new();
        for (dir, own) in [("a", "ada=1815"), ("b", "alan=1912")] {
            here.ok(&format!("init {dir} --engine {engine} --mode content"));
            here.load(dir, numbered("key", 3000).chain([own.into()]));
            here.ok(&format!("detach {dir}"));
        }
        std::fs::create_dir(here.path("tmp")).unwrap();
        let (before, b) = (here.every_file(), "'exec:driftless serve b --stdio'");
        let run =
            here.shell(&format!("TMPDIR=$PWD/tmp driftless diff a {b} --list --json")).exits(1);
        assert_eq!(run.named(), ["only_a ada", "only_b alan"]);
        assert!(run.last()["discovery_bytes"].as_u64().unwrap() < 1000);
        here.ok("diff a 'exec:driftless serve b --stdio --prefix key' --prefix key");
        assert!(here.every_file() == before);

        let server = Daemon::serve(&here, "b");
        here.ok("init copy --mode content");
        here.ok("put copy only here");
        here.run(&format!("sync copy {} --json", server.peer()))
            .exits(1)
            .has(json!({ "pulled": 3001, "refused": 1 }));
        server.stop_by(&here, "TERM");
        here.fails("sync copy a", &["does not track"]);
    }
}
