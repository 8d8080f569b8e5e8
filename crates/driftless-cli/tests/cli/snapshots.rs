//! `sync --snapshot`, and the flags that give a scope.

use driftless::{Batch, LogIndex, Replica};
use driftless_sled::SledBackend;
use serde_json::json;

use crate::diff::ROUTES;
use crate::support::{OTHER_ENGINE, Sandbox};

#[test]
fn a_snapshot_is_installed_by_every_route_in_either_direction() {
    for (a, b) in ROUTES {
        let here = Sandbox::new();
        here.ok("init a");
        here.ok(&format!("init b --engine {OTHER_ENGINE}"));
        here.load("a", ["both=old", "mine=1"]);
        here.load("b", ["both=newer", "yours=2"]);
        let mut batch = Batch::new();
        batch.set_log_index(LogIndex::new(42));
        Replica::open(SledBackend::open(here.path("a")).unwrap()).unwrap().write(&batch).unwrap();

        here.ok(&format!("sync {a} {b} --snapshot --dry-run --json"))
            .has(json!({"deleted_b": 1, "pushed": 0, "log_index": 42}));
        here.ok("status b --json")
            .has(json!({"log_index": null, "installing": false, "snapshots": []}));
        here.ok(&format!("sync {a} {b} --snapshot")).says("installed the snapshot at log index 42");
        assert_eq!(here.records("b"), ["both=old", "mine=1"]);
        here.ok("status b").says("log index 42");

        here.load("b", ["both", "mine", "later=3"]);
        here.fails(
            &format!("sync {a} {b} --snapshot --direction pull"),
            &["would delete 2 of the 2"],
        );
        assert_eq!(here.records("a"), ["both=old", "mine=1"]);
        here.ok(&format!("sync {a} {b} --snapshot --direction pull --force --json"))
            .has(json!({"in_sync": true, "deleted_a": 2, "log_index": 42}));
        assert_eq!(here.records("a"), ["later=3"]);
    }
}

#[test]
fn prefixes_limit_a_plain_diff_an_adoption_and_what_syncs() {
    let here = Sandbox::with_pair("content");
    for dir in ["a", "b"] {
        here.load(dir, [format!("id={dir}"), format!("user/{dir}=1"), format!("user/tmp/1={dir}")]);
        here.ok(&format!("detach {dir}"));
    }
    let scope = "--prefix user/ --exclude-prefix user/tmp/";
    here.run(&format!("diff a b {scope} --json"))
        .exits(1)
        .has(json!({"only_a": 1, "only_b": 1, "changed": 0}));
    here.ok(&format!("adopt a --mode content {scope}")).says("tracking 1 record");
    here.ok("adopt b --mode content --hex --prefix 757365722f --exclude-prefix 757365722f746d702f");
    here.ok("status a").says(r#"covers keys from "user/" to below "user/tmp/", and"#);
    here.ok("sync a b --json").has(json!({"pushed": 1, "pulled": 1}));
    here.fails("put a id c", &["is outside collection"]);

    here.ok("init c --mode content --prefix user/");
    here.fails("sync a c", &["another scope"]);
    here.fails("init d --hex --prefix xy", &["not hexadecimal"]);
    here.fails("init d --prefix a --exclude-prefix a", &["leaves no key"]);
    assert!(!here.path("d").exists());
    ["a", "b"].into_iter().for_each(|dir| _ = here.ok(&format!("detach {dir}")));
    here.run("diff a b --json").exits(1).has(json!({"only_a": 0, "only_b": 0, "changed": 2}));
}
