//! One wrong address: a cluster's name refuses it, and without one, `undo` takes it back.

use serde_json::{Value, json};

use super::daemon::Daemon;
use super::recipes::{adapted, recipes};
use crate::support::{ENGINES, OTHER_ENGINE, Sandbox, eventually};

#[test]
fn a_peer_of_another_cluster_or_of_none_gets_one_error_by_every_route() {
    let here = Sandbox::new();
    let [name] = recipes("Naming the cluster");
    here.ok(&format!("init data --engine {OTHER_ENGINE}"));
    here.shell(&name).exits(0).says("in cluster live");
    here.ok("init test --cluster test");
    here.ok("init nameless");
    for dir in ["data", "test", "nameless"] {
        here.ok(&format!("put {dir} {dir} v"));
    }
    let refuses = |ours: &str, theirs: &str, name: &str| {
        for (a, b) in [(ours, theirs), (theirs, ours)] {
            for command in ["sync", "sync --snapshot --force", "diff", "estimate"] {
                here.fails(&format!("{command} {a} {b}"), &["clusters differ", "\"live\"", name]);
            }
        }
    };
    refuses("data", "test", "\"test\"");
    refuses("data", "'exec:driftless serve nameless --stdio'", "no cluster");
    let test = Daemon::serve(&here, "test");
    let live = Daemon::serve(&here, &format!("data --peer {}", test.peer()));
    live.logs("the clusters differ");
    refuses(&live.peer(), &test.peer(), "\"test\"");
    for dir in ["data", "test", "nameless"] {
        assert_eq!(here.records(dir), [format!("{dir}=v")]);
    }

    here.ok("status nameless --json").has(json!({"cluster": null}));
    here.ok("adopt nameless --cluster live");
    here.ok(&format!("sync nameless {}", live.peer()));
    here.fails("init test --cluster live", &["belongs to cluster \"test\"", "--leave-cluster"]);
    here.ok("init test --leave-cluster --cluster live");
    here.ok("status test --json").has(json!({"cluster": "live"}));
    here.ok("sync data test");
    here.fails("init new --cluster ' live'", &["cannot name a cluster"]);
    assert!(!here.path("new").exists());
}

#[test]
fn the_flags_of_a_replica_leave_its_collections_as_they_are() {
    let here = Sandbox::new();
    here.ok("init a --mode content");
    here.ok("init b --collection users");
    for (dir, collection) in [("a", "default"), ("b", "users")] {
        here.ok(&format!("init {dir} --cluster live --keep-replaced 1h"));
        let status = here.ok(&format!("status {dir} --json"));
        assert_eq!(status.lines().len(), 1);
        status.has(
            json!({"collection": collection, "cluster": "live", "keep_replaced_millis": 3_600_000}),
        );
    }
    here.ok("init c");
    here.fails("init c --mode content --cluster live", &["do not match"]);
    here.ok("status c --json").has(json!({"cluster": null, "keep_replaced_millis": null}));
    here.fails("undo c --since 1h", &["--keep-replaced"]);
    here.fails("undo a", &["--sync", "--since"]);
    here.fails("undo a --sync 12", &["16 hexadecimal digits"]);
    here.fails("undo a --sync 0123456789abcdef", &["nothing is kept here"]);
}

/// `data` keeps what syncs replace. `test` overwrites `ada`, deletes `alan` and adds `dummy`.
fn before_the_mistake(engine: &str) -> Sandbox {
    let here = Sandbox::new();
    here.ok(&format!("init data --engine {engine}"));
    here.load("data", ["ada=1815", "alan=1912", "grace=1906"]);
    for dir in ["test", "other"] {
        here.ok(&format!("init {dir}"));
        here.ok(&format!("sync data {dir}"));
    }
    here.load("test", ["ada=0", "alan", "dummy=0"]);
    here
}

#[test]
fn the_manuals_recipe_takes_a_wrong_sync_back_on_every_replica() {
    for engine in ENGINES {
        let here = before_the_mistake(engine);
        let [keep, look, shown, undo] = recipes("Undoing a sync");
        let (data, test) = (Daemon::serve(&here, "data"), Daemon::serve(&here, "test"));
        here.shell(&keep).exits(0);
        let id = here.ok(&format!("sync data {} --json", test.peer())).last()["sync_id"].clone();
        let id = id.as_str().unwrap();
        here.ok(&format!("sync other {}", data.peer()));

        let without_times = |text: &str| -> Vec<String> {
            let words = |line: &str| line.split_whitespace().skip(1).collect::<Vec<_>>().join(" ");
            text.lines().map(words).collect()
        };
        let example = ("5f0c2a9e41d7b368", id);
        let shown = adapted(&shown, &[example, ("tcp://test1:7411", &test.peer())]);
        assert_eq!(without_times(&here.shell(&look).exits(0).text()), without_times(&shown));
        here.shell(&adapted(&undo, &[example]))
            .exits(0)
            .says("would restore 2 values, and delete 1");
        here.ok(&format!("sync other {}", data.peer()));
        assert_eq!(here.records("other"), ["ada=1815", "alan=1912", "grace=1906"]);
        here.ok("verify data");
    }
}

#[test]
fn a_called_replica_names_its_caller_and_an_undo_reports_what_it_leaves() {
    for route in ["directory", "stdio", "tcp", "snapshot"] {
        let here = before_the_mistake("sled");
        here.ok("init data --keep-replaced 1h");
        let server = (route == "tcp").then(|| Daemon::serve(&here, "data"));
        let own_name = here.path("test").canonicalize().unwrap().display().to_string();
        let (peer, name) = match route {
            "stdio" => (
                "'exec:env -u SSH_CONNECTION driftless serve data --stdio'".into(),
                "standard input",
            ),
            "tcp" => (server.as_ref().unwrap().peer(), "127.0.0.1"),
            "snapshot" => ("data --snapshot".into(), &*own_name),
            _ => ("data".into(), &*own_name),
        };
        let id = here.ok(&format!("sync test {peer} --json")).last()["sync_id"].clone();
        let listed = here.ok("replaced data --added --json").lines();
        let brief = |line: &Value| {
            json!([line["state"], line["key"], line["value"], line["peer"], line["sync_id"]])
        };
        let due = [
            ("overwritten", "ada", Some("1815")),
            ("deleted", "alan", Some("1912")),
            ("added", "dummy", None),
        ];
        let due = due.map(|(state, key, value)| json!([state, key, value, name, id]));
        assert_eq!(listed.iter().map(brief).collect::<Vec<_>>(), due, "{route}");
        assert_eq!(here.ok("replaced data --json").lines().len(), 2);

        here.ok("put data ada later");
        let undo = here.run("undo data --since 1h --json").exits(1);
        assert_eq!(undo.named(), ["written_since ada"]);
        undo.has(json!({"restored": 1, "deleted": 1, "left": 1, "dry_run": false}));
        assert_eq!(here.records("data"), ["ada=later", "alan=1912", "grace=1906"]);
    }
}

#[test]
fn status_shows_the_space_until_it_is_reclaimed() {
    let here = before_the_mistake(OTHER_ENGINE);
    here.ok("init data --keep-replaced 1h");
    here.ok("sync data test").says("driftless undo DIR --sync");
    let status = here.ok("status data --json").has(json!({"replaced_records": 3})).last();
    assert!(status["replaced_bytes"].as_u64() > Some(100), "{status}");
    here.ok("status data").says("keeps what syncs replace for 1h: 3 changes in");
    here.ok("init data --keep-replaced 1s");
    eventually("it is reclaimed", || here.ok("status data --json").last()["replaced_bytes"] == 0);
    assert_eq!(here.ok("replaced data").text(), "");
}
