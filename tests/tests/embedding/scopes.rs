//! Collections that cover part of a space.

use std::ops::ControlFlow;

use driftless::backend::{Backend, MemoryBackend, Op};
use driftless::{
    Batch, Collection, Direction, ErrorKind, KeyScope, Mode, RemoteCollection, Replica, Scope,
    ServeOptions, Settings, SummaryKind, SyncOptions, diff_plain_keys,
};
use driftless_tests::{
    Database, Disk, Engine, Writes, assert_clean, assert_equal, contents, in_memory, socket_pair,
};

fn table(prefix: &str) -> Settings {
    Settings::new(Mode::Content).space("main").keys(KeyScope::all().include_prefix(prefix))
}

/// Adopts `user/` and `order/` of a space that also has this node's id.
fn node(replica: &Replica, id: &str) -> [Collection; 2] {
    let (main, mut batch) = (replica.untracked("main").unwrap(), Batch::new());
    for key in ["id", "order/0", "user/0", "zone"] {
        batch.put_untracked(&main, key, if key.contains('/') { "old" } else { id });
    }
    replica.write(&batch).unwrap();
    [("users", "user/"), ("orders", "order/")].map(|(name, prefix)| {
        replica.adopt(name, &table(prefix), |_| ControlFlow::Continue(())).unwrap()
    })
}

#[test]
fn two_collections_share_a_space_and_leave_its_other_keys_alone() {
    for &engine in Engine::ALL {
        let (database, b) = (Database::new(engine), in_memory());
        let a = database.open();
        let ([users, orders], theirs) = (node(&a, "a"), node(&b, "b"));
        users.put("user/1", "ada").unwrap();
        orders.put("order/1", "tea").unwrap();
        assert_eq!(orders.delete_range(..).unwrap(), 2);
        assert_eq!((users.get("id").unwrap(), contents(&users).len()), (None, 2));
        drop((users, orders, a));

        let a = database.open();
        let mirror = SyncOptions::default().direction(Direction::Push).mirror(true).force(true);
        assert_eq!(a.sync_with(&b, &mirror).unwrap().pushed(), 2);
        theirs.iter().for_each(|copy| assert_equal(&a.collection(copy.name()).unwrap(), copy));
        a.drop_collection("users").unwrap();
        for (replica, id) in [(&a, b"a"), (&b, b"b")] {
            let main = replica.untracked("main").unwrap();
            assert_eq!(
                [main.get("id").unwrap(), main.get("zone").unwrap()],
                [(); 2].map(|()| Some(id.to_vec()))
            );
        }
        assert_eq!(a.untracked("main").unwrap().get("user/0").unwrap(), None);
        assert_clean(&a.collection("orders").unwrap());
    }
}

#[test]
fn a_write_on_the_wrong_side_of_a_scope_is_refused() {
    let replica = in_memory();
    let [users, _] = node(&replica, "a");
    let error = users.put("order/1", "").unwrap_err().to_string();
    assert!(error.contains(r#"covers keys that start with "user/""#), "{error}");
    let mut batch = Batch::new();
    batch.put(&users, "user/1", "");
    batch.put_untracked(&replica.untracked("main").unwrap(), "order/1", "");
    let error = replica.write(&batch).unwrap_err().to_string();
    assert!(error.contains(r#"belongs to collection "orders""#), "{error}");
    assert_eq!(contents(&users).len(), 1);

    let (near, far) = socket_pair();
    let sent = std::thread::scope(|scope| {
        scope.spawn(|| replica.serve(far, &ServeOptions::default()).unwrap());
        let mut remote = RemoteCollection::open(near, "users", &table("user/")).unwrap();
        let sent = remote.send(["id", "user/2"], |_| Ok::<_, driftless::Error>("sent")).unwrap();
        remote.close().map(|()| sent).unwrap()
    });
    assert_eq!((sent.moved(), sent.left().len()), (1, 1));
    assert_eq!(replica.untracked("main").unwrap().get("id").unwrap().unwrap(), b"a");
}

#[test]
fn a_scope_that_overlaps_or_is_empty_is_refused_and_nothing_is_written() {
    let disk = Disk::new(Writes::Atomic);
    let replica = Replica::open(disk.clone()).unwrap();
    node(&replica, "a");
    replica.flush().unwrap();
    let nothing = Settings::default().keys(KeyScope::all().exclude_prefix(""));
    for (name, settings, cause) in [
        (
            "admins",
            table("user/admin/"),
            r#"would overlap "users" in "main": both would cover the key "user/admin/""#,
        ),
        ("main", Settings::default(), "would overlap"),
        ("none", nothing, "holds no key"),
        ("users", table("user"), "another scope"),
        ("users", table("user/").space("other"), r#"it lies in "main" here"#),
        ("own", Settings::default().space("driftless.meta"), "reserved"),
    ] {
        let error = replica.begin_adoption(name, &settings).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(disk.unflushed(), 0);
}

#[test]
fn peers_whose_scopes_differ_get_one_error_and_nothing_moves() {
    let whole = Settings::new(Mode::Content);
    for (theirs, cause) in [
        (Some(table("user")), "another scope"),
        (Some(table("user/").secret(b"secret")), "another secret"),
        (Some(whole), "its scope is some keys here and all keys on the peer"),
        (None, "it has a scope of keys on one side, and the other lacks it or does not serve it"),
    ] {
        let (a, b) = (in_memory(), in_memory());
        let users = a.create_collection("users", &table("user/")).unwrap();
        users.put("user/1", "").unwrap();
        a.collection("first").unwrap().put("key", "").unwrap();
        let copy = theirs.map(|settings| b.create_collection("users", &settings).unwrap());
        for options in [SyncOptions::default(), SyncOptions::default().snapshot(true)] {
            let error = a.sync_with(&b, &options).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::SettingsMismatch);
            assert!(error.to_string().contains(cause), "{error}");
        }
        assert!(b.find_collection("first").unwrap().is_none());
        let summary = users.summary(SummaryKind::Ibf { capacity: 10 }).unwrap();
        assert!(copy.is_none_or(|copy| copy.compare_summary(&summary, |_| ()).is_err()));
    }
}

#[test]
fn a_drop_that_a_crash_cuts_removes_the_scopes_keys_and_no_others() {
    for steps in 0.. {
        let disk = Disk::new(Writes::Ordered);
        let replica = Replica::open(disk.clone()).unwrap();
        node(&replica, "a")[0].put("user/1", "").unwrap();
        disk.fill_up_after(steps);
        let is_whole = replica.drop_collection("users").is_ok();
        let disk = disk.image(0);
        let is_there =
            Replica::open(disk.clone()).unwrap().find_collection("users").unwrap().is_some();
        assert_eq!(disk.rows("main").len(), if is_there { 5 } else { 3 }, "after {steps} steps");
        if is_whole {
            return assert!(steps > 3 && !is_there);
        }
    }
}

#[test]
fn a_plain_diff_reads_only_its_scope() {
    let [a, b] = ["a", "b"].map(|id| {
        let backend = MemoryBackend::new();
        let (space, value) = (&backend.open_space("main").unwrap(), id.as_bytes());
        backend
            .write(&[&b"id"[..], b"user/1", b"zone"].map(|key| Op::Put { space, key, value }))
            .unwrap();
        backend
    });
    let keys = KeyScope::all().exclude_prefix("id").exclude_prefix("z");
    let diff =
        diff_plain_keys(&a, &b, &Scope::all(), &keys, |notice| assert_eq!(notice.key(), b"user/1"));
    assert_eq!(diff.unwrap().changed(), 1);
}
