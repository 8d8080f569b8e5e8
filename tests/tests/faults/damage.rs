//! Rows that change behind the replica's back: the user's, and its own.

use driftless::backend::{INDEX_SPACE, JOURNAL_SPACE, META_SPACE, OWN_SPACES};
use driftless::{
    Error, MismatchKind, Mode, NoticeKind, Remedy, Replica, Side, Strategy, Summary, SummaryKind,
    Version, detach,
};
use driftless_tests::{Disk, Row, assert_clean, assert_equal, contents, key, value};

use crate::node::{DAY, Node};
use crate::{both, push};

/// The rows of the meta space whose keys begin with `kind`, as docs/format.md lists them.
fn meta_rows(disk: &Disk, kind: u8) -> Vec<Row> {
    let rows: Vec<_> = disk.rows(META_SPACE).into_iter().filter(|row| row.0[0] == kind).collect();
    assert!(!rows.is_empty());
    rows
}

fn index_row(disk: &Disk, key: &[u8]) -> Row {
    disk.rows(INDEX_SPACE).into_iter().find(|row| row.0.ends_with(key)).unwrap()
}

fn flip_a_bit(disk: &Disk, space: &str, (key, mut value): Row) {
    let middle = value.len() / 2;
    value[middle] ^= 0x10;
    disk.tamper(space, &key, Some(&value));
}

fn needs_verify(node: &Node, peer: &Node) -> bool {
    let refused = matches!(node.try_sync(peer, both()), Err(Error::NeedsVerify { .. }));
    assert_eq!(node.users.status().unwrap().needs_verify(), refused);
    refused
}

/// Changes one row, removes one, adds one and brings one back.
fn rot(node: &Node) -> Vec<(Vec<u8>, MismatchKind)> {
    node.disk.tamper("users", &key(1), Some(b"rotten"));
    node.disk.tamper("users", &key(2), None);
    node.disk.tamper("users", &key(3), Some(b"undead"));
    node.disk.tamper("users", &key(100), Some(b"stray"));
    let kinds = [MismatchKind::Changed, MismatchKind::Missing, MismatchKind::Untracked];
    [(1, 0), (2, 1), (3, 2), (100, 2)].map(|(number, kind)| (key(number), kinds[kind])).into()
}

fn pair_with_a_tombstone() -> [Node; 2] {
    let [node, peer] = Node::cluster(0..20);
    node.users.delete(key(3)).unwrap();
    node.sync(&peer, both());
    [node, peer]
}

#[test]
fn verify_names_rows_that_changed_behind_the_digests_and_changes_nothing() {
    let [node, _] = pair_with_a_tombstone();
    let (rotten, status) = (rot(&node), node.users.status().unwrap());
    assert_eq!([node.verify(Remedy::None), node.verify(Remedy::None)], [rotten.clone(), rotten]);
    assert_eq!(node.users.status().unwrap(), status);
}

#[test]
fn repair_takes_the_rows_as_they_are_and_a_sync_spreads_them() {
    let [node, peer] = pair_with_a_tombstone();
    let (rotten, rows) = (rot(&node), contents(&node.users));
    assert_eq!(node.verify(Remedy::Repair), rotten);
    assert_eq!(node.after_power_loss().sync(&peer, both()).pushed(), 4);
    assert_eq!(contents(&peer.users), rows);
    node.assert_level_with(&peer);
}

#[test]
fn refetch_restores_the_rows_from_a_peer_and_reports_one_that_it_lacks() {
    let [node, peer] = pair_with_a_tombstone();
    let (rows, rotten) = (contents(&peer.users), rot(&node));
    assert_eq!(node.verify(Remedy::Refetch), rotten);
    let node = node.after_power_loss();
    let (report, damaged) = node.sync_naming(&peer, both(), NoticeKind::Damaged);
    assert_eq!((report.pulled(), report.pushed(), report.in_sync()), (3, 0, false));
    assert_eq!(damaged, [key(100)]);
    assert_eq!(node.verify(Remedy::None), [(key(100), MismatchKind::Quarantined)]);

    node.users.delete(key(100)).unwrap();
    node.sync(&peer, both());
    assert_eq!(contents(&node.users), rows);
    node.assert_level_with(&peer);
}

#[test]
fn a_sync_reports_a_changed_or_expired_row_and_does_not_pass_it_on() {
    for (mode, leads) in
        [Mode::Versioned, Mode::Content].into_iter().flat_map(|m| [(m, true), (m, false)])
    {
        let [node, sound, empty] = [(); 3].map(|()| Node::with_mode(mode));
        node.fill(0..20);
        node.sync(&sound, both());
        node.disk.tamper("users", &key(1), Some(b"rotten"));
        node.disk.tamper("users", &key(2), None);
        let (client, server) = if leads { (&node, &empty) } else { (&empty, &node) };
        for _ in 0..2 {
            let (report, damaged) = client.sync_naming(server, both(), NoticeKind::Damaged);
            assert_eq!((report.refused(), report.in_sync()), (2, false));
            assert_eq!((damaged, empty.records()), (vec![key(1), key(2)], 18));
        }
        assert_eq!(node.sync(&sound, both()).pulled(), 2);
        node.assert_level_with(&sound);
    }
}

#[test]
fn a_quarantined_row_is_neither_rolled_back_nor_taken_for_absent() {
    let [node, peer] = Node::cluster(0..20);
    node.users.put(key(1), "newer").unwrap();
    node.disk.tamper("users", &key(1), None);
    node.verify(Remedy::Refetch);
    for options in [both(), push().mirror(true)] {
        assert_eq!(node.sync_naming(&peer, options, NoticeKind::Damaged).1, [key(1)]);
        assert_eq!((node.get(key(1)), peer.get(key(1))), (None, Some(value(1))));
    }
}

#[test]
fn damaged_or_missing_digests_are_rebuilt_with_nothing_lost() {
    let node = Node::new();
    node.fill(0..40_000);
    node.users.delete(key(3)).unwrap();
    drop(node.backup());
    node.fill(39_990..40_010);
    for (kind, is_removed) in b"dhmn".iter().copied().flat_map(|k| [(k, true), (k, false)]) {
        let disk = node.disk.image(0);
        let row = meta_rows(&disk, kind).remove(0);
        if is_removed {
            disk.tamper(META_SPACE, &row.0, None);
        } else {
            flip_a_bit(&disk, META_SPACE, row);
        }
        let mended = node.start_from(disk);
        assert_eq!(mended.users.status().unwrap(), node.users.status().unwrap());
        assert_clean(&mended.users);
        let before = mended.users.version(key(40_009)).unwrap();
        mended.users.put(key(0), "later").unwrap();
        assert!(mended.users.version(key(0)).unwrap() > before);
    }
}

#[test]
fn a_damaged_index_row_is_reported_and_fetched_again() {
    let [node, peer] = Node::cluster(0..20);
    let disk = node.backup();
    flip_a_bit(&disk, INDEX_SPACE, index_row(&disk, &key(5)));
    let node = node.start_from(disk);
    assert_eq!(node.verify(Remedy::None), [(key(5), MismatchKind::Quarantined)]);
    assert_eq!(node.sync(&peer, both()).pulled(), 1);
    node.assert_level_with(&peer);
}

#[test]
fn a_damaged_index_row_does_not_let_an_older_record_undo_a_write() {
    for (mode, newer) in [
        (Mode::Versioned, Some(b"newer")),
        (Mode::Versioned, None),
        (Mode::CallerVersioned, Some(b"newer")),
        (Mode::Content, Some(b"newer")),
    ] {
        let write = |node: &Node, value: Option<&[u8; 5]>, version| match (mode, value) {
            (Mode::CallerVersioned, _) => {
                node.users.put_at("ada", value.unwrap(), Version::new(version)).map(drop)
            }
            (_, Some(value)) => node.users.put("ada", value),
            (_, None) => node.users.delete("ada"),
        };
        let [node, peer] = [(); 2].map(|()| Node::with_mode(mode));
        write(&node, Some(b"older"), 1).unwrap();
        node.sync(&peer, both());
        write(&node, newer, 2).unwrap();
        let disk = node.backup();
        flip_a_bit(&disk, INDEX_SPACE, index_row(&disk, b"ada"));

        let node = node.start_from(disk);
        assert_eq!(peer.sync_naming(&node, both(), NoticeKind::Conflict).1, [b"ada"]);
        assert_eq!(node.verify(Remedy::Repair), [("ada".into(), MismatchKind::Quarantined)]);
        assert!(node.sync(&peer, both().prefer(Side::Local)).in_sync());
        assert_eq!(peer.get("ada"), newer.map(Vec::from));
    }
}

#[test]
fn a_sync_or_a_write_that_meets_a_damaged_index_row_carries_on() {
    let [original, _] = Node::cluster(0..20);
    let damaged = || {
        let disk = original.backup();
        flip_a_bit(&disk, INDEX_SPACE, index_row(&disk, &key(5)));
        original.start_from(disk)
    };
    let newer = original.start_from(original.backup());
    newer.users.put(key(5), "newer").unwrap();
    for &strategy in Strategy::ALL {
        let (client, server) = (damaged(), damaged());
        assert!(client.sync(&newer, both().strategy(strategy)).in_sync());
        assert!(newer.sync(&server, both().strategy(strategy)).in_sync());
        assert_equal(&client.users, &newer.users);
        assert_equal(&server.users, &newer.users);
    }
    let writer = damaged();
    writer.users.put(key(5), "newer").unwrap();
    assert_equal(&writer.users, &newer.users);
}

#[test]
fn an_index_row_that_is_lost_or_misplaced_is_never_taken_for_an_absent_record() {
    for is_misplaced in [false, true] {
        let [original, empty] = [Node::new(), Node::new()];
        original.fill(0..20);
        let disk = original.backup();
        let (mut row, stamp) = index_row(&disk, &key(5));
        disk.tamper(INDEX_SPACE, &row, None);
        if is_misplaced {
            *row.last_mut().unwrap() ^= 0x40;
            disk.tamper(INDEX_SPACE, &row, Some(&stamp));
        }
        let node = original.start_from(disk);
        assert!(needs_verify(&node, &empty));
        let node = node.start_from(node.backup());
        assert!(needs_verify(&node, &empty));
        assert_eq!(node.verify(Remedy::Repair), [(key(5), MismatchKind::Untracked)]);
        assert_eq!(node.sync(&empty, both()).pushed(), 20);
    }
}

#[test]
fn a_damaged_journal_row_stops_syncs_until_verify_has_found_its_keys() {
    let [node, peer] = Node::cluster(0..20);
    drop(node.backup());
    (20..23).for_each(|number| node.fill([number]));
    let disk = node.disk.image(0);
    flip_a_bit(&disk, JOURNAL_SPACE, disk.rows(JOURNAL_SPACE).remove(1));
    let node = node.start_from(disk);
    let node = node.start_from(node.backup());
    assert!(needs_verify(&node, &peer));
    assert_eq!(node.verify(Remedy::Repair), [(key(21), MismatchKind::Untracked)]);
    assert_eq!(node.sync(&peer, both()).pushed(), 3);
    node.assert_level_with(&peer);
}

#[test]
fn a_damaged_purge_still_holds_its_keys_back() {
    let [node, away] = Node::cluster(0..20);
    node.users.delete(key(3)).unwrap();
    node.clock.set(DAY);
    node.users.purge(node.clock.now()).unwrap();
    let (row, checksum) = meta_rows(&node.backup(), b'e').remove(0);
    // The collection's number comes first, and then the version, the highest byte first.
    for (at, byte) in [(5, 0), (5, 0x7f), (row.len() - 1, !row[row.len() - 1])] {
        let (disk, mut garbled) = (node.backup(), row.clone());
        garbled[at] = byte;
        disk.tamper(META_SPACE, &row, None);
        disk.tamper(META_SPACE, &garbled, Some(&checksum));
        let node = node.start_from(disk);
        assert_eq!(away.sync_naming(&node, both(), NoticeKind::Stale).1, [key(3)]);
    }
}

/// Opening must fail, and change nothing.
fn refusal(disk: &Disk) -> Error {
    let own_rows = || OWN_SPACES.iter().map(|space| disk.rows(space)).collect::<Vec<_>>();
    let before = own_rows();
    let error = Replica::open(disk.clone()).unwrap_err();
    assert!(own_rows() == before && disk.unflushed() == 0, "{error}, but the store was changed");
    error
}

#[test]
fn a_store_whose_catalog_or_format_row_is_damaged_is_refused_untouched() {
    let [node, _] = Node::cluster(0..20);
    let [catalog, garbled, nameless] = [(); 3].map(|()| node.backup());
    flip_a_bit(&catalog, META_SPACE, meta_rows(&catalog, b'c').remove(0));
    flip_a_bit(&garbled, META_SPACE, meta_rows(&garbled, b'f').remove(0));
    nameless.tamper(META_SPACE, b"f", None);
    for disk in [catalog, garbled, nameless] {
        assert!(matches!(refusal(&disk), Error::Damaged { .. }));
        detach(&disk).unwrap();
        assert_eq!(disk.rows("users").len(), 20);
    }
}

#[test]
fn a_store_or_summary_of_a_newer_format_is_refused_untouched() {
    let [node, _] = Node::cluster(0..20);
    let disk = node.disk.image(0);
    disk.tamper(META_SPACE, b"f", Some(b"driftless\x63\0\0\0and more"));
    let mut summary = node.users.summary(SummaryKind::Ibf { capacity: 10 }).unwrap().to_bytes();
    summary[4] = 99;
    let refusals =
        [detach(&disk).unwrap_err(), refusal(&disk), Summary::from_bytes(&summary).unwrap_err()];
    for error in refusals {
        assert!(matches!(error, Error::NewerFormat { found: 99, .. }), "{error}");
    }
}

#[cfg(feature = "rocksdb")]
#[test]
fn a_write_to_the_closed_database_is_noticed_on_rocksdb() {
    use driftless::VerifyOptions;
    use driftless::backend::{Backend, Op};
    use driftless_tests::{Database, Engine, in_memory};

    let (database, peer) = (Database::new(Engine::RocksDb), in_memory());
    database.open().collection("users").unwrap().put("ada", "1815").unwrap();
    assert!(database.open().sync_with(&peer, &both()).unwrap().in_sync());
    {
        let tool = driftless_rocksdb::RocksBackend::open(database.path()).unwrap();
        let space = &tool.open_space("users").unwrap();
        tool.write(&[Op::Put { space, key: b"ada", value: b"1852" }]).unwrap();
    }
    for _ in 0..2 {
        let error = database.open().sync_with(&peer, &both()).unwrap_err();
        assert!(matches!(error, Error::NeedsVerify { .. }), "{error}");
    }
    let replica = database.open();
    let repair = VerifyOptions::default().remedy(Remedy::Repair);
    assert_eq!(replica.collection("users").unwrap().verify(&repair).unwrap().mismatches(), 1);
    assert_eq!(replica.sync_with(&peer, &both()).unwrap().pushed(), 1);
}
