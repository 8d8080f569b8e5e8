//! `init`, `put`, `get`, `delete`, `status` and `drop`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{ENGINES, Run, Sandbox};

#[test]
fn a_record_is_put_read_and_deleted() {
    for engine in ENGINES {
        let here = Sandbox::new();
        here.ok(&format!("init a --engine {engine} --json"))
            .has(json!({"engine": engine, "created": true}));
        let empty = here.ok("status a --json").last();
        assert_eq!(here.run("get a ada").exits(1).text(), "");

        here.ok("put a ada 1815");
        here.ok("put a -1 -2");
        assert_eq!(here.ok("get a ada").text(), "1815\n");
        here.ok("get a -1 --json").has(json!({"key": "-1", "value": "-2"}));

        here.ok("delete a ada");
        here.run("get a ada").exits(1);
        let status = here.ok("status a --json").has(json!({
            "collection": "default", "engine": engine, "mode": "versioned", "records": 1, "tombstones": 1,
        }));
        let root = status.last()["root"].as_str().unwrap().to_owned();
        assert_eq!(hex::decode(&root).unwrap().len(), 16);
        assert_ne!(empty["root"], root);
        let text = here.ok("status a").says("default: 1 record, 1 tombstone").says(&root);
        assert_eq!(text.stderr(), "", "progress is for terminals only");
    }
}

#[test]
fn keys_and_values_are_any_bytes() {
    let here = Sandbox::new();
    here.ok("init a");
    here.ok("put a --hex 0x00FF 0a80");
    assert_eq!(here.ok("get a --hex 00ff").text(), "0a80\n");
    assert_eq!(here.ok("get a --hex 00ff --raw").output.stdout, b"\n\x80");
    here.ok("get a --hex 00ff --json").has(json!({"key_hex": "00ff", "value_hex": "0a80"}));
    here.fails("put a --hex 0g 00", &["\"0g\" is not hexadecimal"]);

    Run::of(here.command("put a").arg(OsStr::from_bytes(b"caf\xe9")).arg(""), b"").exits(0);
    assert_eq!(here.ok("get a --hex 636166e9").text(), "\n");
    here.feed("put a '' --value-file -", b"\0\n").exits(0);
    assert_eq!(here.ok("get a '' --raw").output.stdout, b"\0\n");
    here.fails(&format!("put a {} v", "k".repeat(70_000)), &["key", "limit"]);
}

#[test]
fn collections_are_created_only_by_init_and_removed_by_drop() {
    for engine in ENGINES {
        let here = Sandbox::new();
        here.ok(&format!("init a --engine {engine}"));
        here.fails("put a k v --collection users", &["no collection \"users\"", "init"]);
        here.ok("init a --collection users --mode content");
        here.ok("put a k v --collection users");
        here.run("get a k").exits(1);
        here.ok("init a --collection users --mode content --json").has(json!({"created": false}));
        here.fails("init a --collection users", &["users", "--mode"]);

        let both = here
            .ok("status a --json")
            .has(json!({"collection": "users", "mode": "content", "records": 1}));
        assert_eq!(both.lines().len(), 2);
        assert_eq!(here.ok("status a --json --collection default").lines().len(), 1);

        here.fails("drop a", &["--collection"]);
        here.ok("drop a --collection users --json").has(json!({"records": 1}));
        here.fails("drop a --collection users", &["no collection"]);
        here.ok("init a --collection users");
        here.ok("status a --json").has(json!({"collection": "users", "records": 0}));
    }
}

#[test]
fn a_caller_versioned_collection_keeps_the_highest_version() {
    let here = Sandbox::new();
    here.ok("init a --mode caller-versioned");
    here.fails("put a k v", &["--at"]);
    here.fails("import a -", &["put --at"]);
    here.ok("put a k new --at 7");
    here.run("put a k old --at 6").exits(1);
    assert_eq!(here.records("a"), ["k=new"]);
    here.ok("delete a k --at 8");
    here.fails("gc a --older-than 1d", &["--below"]);
    here.ok("gc a --below 8 --json").has(json!({"tombstones": 0}));
    here.ok("gc a --below 9 --json").has(json!({"tombstones": 1}));
}

#[test]
fn replicas_sync_only_under_the_same_secret() {
    let here = Sandbox::new();
    for (dir, secret) in [("a", "open sesame\n"), ("b", "open sesame\r\n"), ("c", "another")] {
        here.write("secret", secret);
        here.ok(&format!("init {dir} --secret-file secret"));
    }
    let mode = here.path("a").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o077, 0, "other users could read the key");
    here.ok("put a k v");
    here.ok("status a --json").has(json!({"secret": true}));
    here.ok("sync a b --json").has(json!({"in_sync": true, "only_a": 1}));
    here.fails("sync a c", &["secret"]);
    assert!(here.records("c").is_empty());

    here.write("secret", "\n");
    here.fails("init d --secret-file secret", &["empty"]);
    here.fails("init d --secret-file nowhere", &["nowhere"]);
    assert!(!here.path("d").exists());
}
