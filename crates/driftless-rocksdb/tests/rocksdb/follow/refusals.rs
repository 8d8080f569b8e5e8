//! What a follower will not do, and what it says instead of "equal".

use std::fs;

use driftless::{Direction, Mode, Settings, SyncOptions};
use driftless_rocksdb::rocksdb::{MergeOperands, Options};
use driftless_rocksdb::{Error, FollowOptions, RocksBackend};

use super::owner::Owner;
use super::{assert_level, empty, roots, scanned};
use crate::creating;

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl ToString>, phrase: &str) {
    let said = outcome.err().expect(phrase).to_string();
    assert!(said.contains(phrase), "no {phrase:?} in {said}");
}

fn with_custom_merge() -> Options {
    let mut options = creating();
    options.set_merge_operator_associative(
        "counter",
        |_: &[u8], _: Option<&[u8]>, _: &MergeOperands| Some(vec![1]),
    );
    options
}

#[test]
fn a_column_family_that_needs_its_owner_is_refused_by_name_and_the_others_are_followed() {
    let mut backwards = creating();
    backwards.set_comparator("backwards", Box::new(|a, b| b.cmp(a)));
    for (options, name) in [(with_custom_merge(), "\"counter\""), (backwards, "\"backwards\"")] {
        // It is the default one, without which RocksDB opens no other.
        let owner = Owner::with(options);
        owner.db().create_cf("users", &creating()).unwrap();
        for round in 0..3 {
            owner.put(round * 10..round * 10 + 10, "value");
            owner.compact("default");
        }
        owner.put([1], "in the log");
        owner.db().put_cf(&owner.family("users"), "ada", "1815").unwrap();
        let follow = |options: FollowOptions| options.follow(owner.path(), owner.follower_path());
        let error = follow(FollowOptions::default()).unwrap_err();
        assert!(matches!(error.downcast_ref(), Some(Error::Unfollowable { .. })));
        assert_fails(Err::<(), _>(error), name);
        assert_fails(
            follow(FollowOptions::default().column_families(["uesrs"])),
            "no column family \"uesrs\"",
        );
        assert!(!owner.follower_path().exists());

        let (follower, standby) =
            (follow(FollowOptions::default().column_families(["users"])).unwrap(), empty());
        follower.sync_with(&standby, &SyncOptions::default().snapshot(true)).unwrap();
        assert_eq!(roots(&standby).into_keys().collect::<Vec<_>>(), ["users"]);
        assert_eq!(standby.collection("users").unwrap().get("ada").unwrap(), Some("1815".into()));
    }
}

#[test]
fn one_that_is_made_later_stops_the_follower_until_it_is_left_out() {
    let owner = Owner::new("");
    let follower = owner.follow();
    follower.catch_up().unwrap();
    owner.db().create_cf("counts", &with_custom_merge()).unwrap();
    owner.put(0..5, "value");
    assert_fails(follower.catch_up(), "column family \"counts\"");
    follower.close().unwrap();
    let follower =
        FollowOptions::default().column_families(["default"]).open(owner.follower_path()).unwrap();
    follower.catch_up().unwrap();
    assert_eq!(roots(&follower)["default"].0, 5);
}

#[test]
fn a_damaged_log_a_missing_table_and_a_vanished_database_are_errors_and_never_equal() {
    let mut owner = Owner::new("");
    owner.put(0..100, "in a table");
    owner.db().flush().unwrap();
    owner.put(100..200, "in the log");
    let (follower, copy) = (owner.follow(), scanned(&owner.path()));
    follower.catch_up().and_then(|()| follower.close()).unwrap();
    owner.put(100..200, "in the log");
    owner.db = None;
    let diff = || {
        let follower = FollowOptions::default().open(owner.follower_path()).unwrap();
        follower.sync_with(&copy, &SyncOptions::default().dry_run(true))
    };

    let (log, sound) = (owner.newest_log(), fs::read(owner.newest_log()).unwrap());
    // In the part that it has read, and in the part that it has not.
    for at in [sound.len() / 4, sound.len() * 3 / 4] {
        let mut damaged = sound.clone();
        damaged[at] ^= 1;
        fs::write(&log, damaged).unwrap();
        assert_fails(diff(), ".log: one of its records is damaged");
    }
    fs::write(&log, sound).unwrap();
    assert!(diff().unwrap().in_sync());

    let table = fs::read_dir(owner.path()).unwrap().map(|file| file.unwrap().path());
    let table =
        table.into_iter().find(|file| file.extension().is_some_and(|end| end == "sst")).unwrap();
    let aside = owner.root.path().join("aside");
    for (file, phrase) in
        [(table, ".sst: it is missing"), (owner.path(), "there is no RocksDB database")]
    {
        fs::rename(&file, &aside).unwrap();
        assert_fails(diff(), phrase);
        fs::rename(&aside, &file).unwrap();
        assert!(diff().unwrap().in_sync());
    }
}

#[test]
fn nothing_writes_to_a_follower_and_it_stays_fit() {
    let owner = Owner::new("");
    owner.put(0..5, "value");
    let (follower, peer) = (owner.follow(), empty());
    follower.catch_up().unwrap();
    let content = Settings::new(Mode::Content);
    assert_eq!(follower.sync_with(&peer, &SyncOptions::default()).unwrap().pushed(), 5);
    peer.collection("default").unwrap().put("new", "value").unwrap();

    let (pull, why) = (SyncOptions::default().direction(Direction::Pull), "read-only follower");
    assert_fails(follower.collection("default").unwrap().put("ada", "1815"), why);
    assert_fails(follower.create_collection("users", &content), why);
    assert_fails(follower.drop_collection("default"), why);
    for options in [SyncOptions::default(), pull.clone(), pull.snapshot(true)] {
        assert_fails(follower.sync_with(&peer, &options), why);
        assert_fails(peer.sync_with(&follower, &options.swapped()), why);
    }
    assert_level(&follower, &owner.path());

    follower.close().unwrap();
    assert!(matches!(RocksBackend::open(owner.follower_path()), Err(Error::Follower { .. })));
    let (other, follow) = (Owner::new(""), FollowOptions::default());
    assert_fails(follow.follow(other.path(), owner.follower_path()), "it follows");
    assert_fails(follow.follow(owner.path(), other.path()), "holds other files");
    assert_fails(
        follow.follow(owner.path(), owner.path().join("inside")),
        "in the database's directory",
    );
}
