//! A `sled::Db` that its host opened, and goes on using.

use driftless::{Mode, Replica, SyncOptions};
use driftless_sled::{SledBackend, sled};
use driftless_tests::{Node, assert_equal, key, value};
use tempfile::tempdir;

use crate::support::{numbered, use_wrapped};

#[test]
fn the_host_reads_through_its_own_handle_what_a_sync_wrote() {
    let dir = tempdir().unwrap();
    let db = sled::Config::new().path(&dir).segment_size(1 << 16).open().unwrap();
    let users = db.open_tree("users").unwrap();
    (0..100).for_each(|number| drop(users.insert(key(number), value(number)).unwrap()));
    use_wrapped(|| SledBackend::from_db(db.clone()));

    let rows = users.iter().map(Result::unwrap).map(|(key, value)| (key.to_vec(), value.to_vec()));
    assert!(rows.eq(numbered(1..200)));
    assert_eq!(db.open_tree("log").unwrap().get("last").unwrap().unwrap(), "delete");
}

#[test]
fn keys_that_the_engine_merged_or_the_host_expired_sync_once_they_are_reindexed() {
    let dir = tempdir().unwrap();
    let db = sled::open(&dir).unwrap();
    let tree = db.open_tree("users").unwrap();
    tree.set_merge_operator(|_: &[u8], old: Option<&[u8]>, new: &[u8]| {
        Some([old.unwrap_or_default(), new].concat())
    });
    let host = Node::on(Replica::open(SledBackend::from_db(db)).unwrap(), Mode::Versioned);
    let peer = Node::new(Mode::Versioned);
    host.fill(0..3);
    host.sync(&peer, SyncOptions::default());

    tree.merge(key(0), "!").unwrap();
    tree.remove(key(1)).unwrap();
    tree.merge(key(3), "new").unwrap();
    let changed = [0, 1, 2, 3, 4, 0].map(|number| host.users.reindex(key(number)).unwrap());
    assert_eq!(changed, [true, true, false, true, false, false]);
    assert_eq!(host.sync(&peer, SyncOptions::default()).pushed(), 3);
    assert_equal(&host.users, &peer.users);
}
