//! Comparing databases that have no digests.

use std::collections::BTreeSet;

use driftless::backend::MemoryBackend;
use driftless::{Error, Mode, NoticeKind, Scope, diff_plain};
use driftless_tests::{Database, Engine};

use crate::support::{Rows, adopted, numbered, plain, read_bare, with_backend, write_bare};

/// Rows that share most keys with any other such set, and fill several pages.
fn random_rows(random: &mut fastrand::Rng) -> Rows {
    let mut rows = numbered(0..3000);
    rows.extend([&b""[..], b"\0", b"\0\0", b"\xff"].map(|key| (key.to_vec(), Vec::new())));
    rows.values_mut().step_by(100).for_each(|value| value.resize(100_000, 1));
    rows.retain(|_, _| random.u8(..10) > 0);
    rows.values_mut().filter(|_| random.u8(..20) == 0).for_each(|value| value.push(0));
    rows
}

#[test]
fn it_names_exactly_the_keys_that_differ_and_changes_no_record() {
    let mut random = fastrand::Rng::with_seed(6);
    for &engine in Engine::ON_DISK {
        let (ours, theirs) = (random_rows(&mut random), random_rows(&mut random));
        let mut expected =
            vec![("left".to_owned(), driftless_tests::key(0), NoticeKind::OnlyLocal)];
        for key in ours.keys().chain(theirs.keys()).collect::<BTreeSet<_>>() {
            let kind = match (ours.get(key), theirs.get(key)) {
                (a, b) if a == b => continue,
                (_, None) => NoticeKind::OnlyLocal,
                (None, _) => NoticeKind::OnlyPeer,
                _ => NoticeKind::Changed,
            };
            expected.push(("users".to_owned(), key.clone(), kind));
        }
        let count = |kind| expected.iter().filter(|notice| notice.2 == kind).count() as u64;

        let (a, b) = (plain(engine, &ours), plain(Engine::Sled, &theirs));
        with_backend!(engine, a.path(), |a| with_backend!(Engine::Sled, b.path(), |b| {
            write_bare(&a, "left", &numbered(0..1));
            write_bare(&b, "empty", &Rows::new());
            let (before, mut named) = ((read_bare(&a), read_bare(&b)), Vec::new());
            let diff = diff_plain(&a, &b, &Scope::all(), |notice| {
                named.push((notice.collection().to_owned(), notice.key().to_vec(), notice.kind()));
            });
            let diff = diff.unwrap();
            assert_eq!(named, expected);
            let kinds = [NoticeKind::OnlyLocal, NoticeKind::OnlyPeer, NoticeKind::Changed];
            assert_eq!([diff.only_local(), diff.only_peer(), diff.changed()], kinds.map(count));
            assert_eq!(diff.equal() + diff.only_peer() + diff.changed(), theirs.len() as u64);
            assert!(!diff.in_sync());
            assert!((read_bare(&a), read_bare(&b)) == before);
        }));
    }
}

#[test]
fn it_keeps_to_its_scope_and_refuses_a_name_that_neither_side_has() {
    let (a, b) = (MemoryBackend::new(), MemoryBackend::new());
    write_bare(&a, "one", &numbered(0..1));
    write_bare(&b, "two", &numbered(0..2));
    let diff = diff_plain(&a, &b, &Scope::of(["two"]), |_| {}).unwrap();
    assert_eq!((diff.only_local(), diff.only_peer()), (0, 2));
    let mistyped = diff_plain(&a, &b, &Scope::of(["one", "tow"]), |_| panic!("it went ahead"));
    assert!(
        matches!(mistyped, Err(Error::UnknownCollection { collection, .. }) if collection == "tow")
    );
}

#[test]
fn a_tracked_database_equals_its_plain_copy() {
    for &engine in Engine::ON_DISK {
        let [a, b]: [Database; 2] = [(); 2].map(|()| plain(engine, &numbered(0..100)));
        adopted(&a, Mode::Versioned);
        let diff = with_backend!(engine, a.path(), |a| with_backend!(engine, b.path(), |b| {
            diff_plain(&a, &b, &Scope::all(), |_| {}).unwrap()
        }));
        assert_eq!((diff.in_sync(), diff.equal()), (true, 100));
    }
}

#[cfg(feature = "rocksdb")]
mod on_rocksdb {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    use driftless::PlainDiff;
    use driftless_rocksdb::RocksBackend;

    use super::*;
    use crate::support::files;

    fn diff(databases: &[Database; 2]) -> PlainDiff {
        let [a, b] =
            databases.each_ref().map(|one| RocksBackend::open_secondary(one.path()).unwrap());
        diff_plain(&a, &b, &Scope::all(), |_| {}).unwrap()
    }

    #[test]
    fn it_changes_no_file() {
        let databases = [0..100, 10..120].map(|numbers| plain(Engine::RocksDb, &numbered(numbers)));
        let all_files = || databases.each_ref().map(|database| files(database.path()));
        let (before, found) = (all_files(), diff(&databases));
        assert_eq!((found.only_local(), found.only_peer()), (10, 20));
        assert!(all_files() == before);
    }

    #[test]
    fn it_works_beside_a_writer_that_flushes_and_compacts() {
        let databases =
            [0..2000, 0..1990].map(|numbers| plain(Engine::RocksDb, &numbered(numbers)));
        let writer = RocksBackend::open(databases[1].path()).unwrap();
        let (written, diffs) = (AtomicU64::new(0), AtomicU64::new(0));
        std::thread::scope(|scope| {
            let writing = scope.spawn(|| {
                let (db, users) = (writer.db(), writer.db().cf_handle("users").unwrap());
                for round in (0..2000).take_while(|&round| round < 40 || diffs.load(SeqCst) < 5) {
                    write_bare(&writer, "users", &numbered(5000 + round..5001 + round));
                    written.store(round + 1, SeqCst);
                    db.flush_cf(&users).unwrap();
                    if round % 5 == 0 {
                        db.compact_range_cf(&users, None::<&[u8]>, None::<&[u8]>);
                    }
                }
            });
            while !writing.is_finished() {
                let (before, found) = (written.load(SeqCst), diff(&databases));
                assert_eq!((found.only_local(), found.changed()), (10, 0));
                assert!((before..=written.load(SeqCst) + 1).contains(&found.only_peer()));
                diffs.fetch_add(1, SeqCst);
            }
        });
        assert!(diffs.into_inner() > 0);
    }
}
