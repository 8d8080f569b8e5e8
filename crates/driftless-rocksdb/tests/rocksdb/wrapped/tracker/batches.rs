//! What a batch may hold, and what is refused.

use std::sync::Arc;

use driftless::backend::META_SPACE;
use driftless::limits::MAX_KEY_BYTES;
use driftless::{ErrorKind, LogIndex, Mode, Settings, SyncOptions};
use driftless_rocksdb::rocksdb::{DB, WriteBatch, WriteOptions};
use driftless_rocksdb::{Tracker, WriteError, create_own_column_families};

use super::{App, Log, adopt_all, assert_clean, families, options};

/// A batch from the bytes that follow its header.
fn raw(rows: u32, body: &[u8]) -> WriteBatch {
    WriteBatch::from_data(&[&[0; 8][..], &rows.to_le_bytes(), body].concat())
}

#[test]
fn a_single_delete_is_followed() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(dir.path());
    app.collections[0].put("a/1", "once").unwrap();
    app.tracker.write(raw(1, b"\x07\x03a/1")).unwrap();
    assert_eq!(app.collections[0].status().unwrap().records(), 0);
    app.assert_exact();
}

#[test]
fn a_batch_that_cannot_be_followed_is_refused_and_nothing_is_written() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(dir.path());
    let (db, put) = (app.tracker.db(), &b"\x01\x03a/1\x01v"[..]);
    let mine = Settings::new(Mode::CallerVersioned);
    app.tracker.replica().create_collection("log", &mine).unwrap();
    let with = |family: &str, key: &[u8]| {
        let mut batch = raw(1, put);
        batch.put_cf(&db.cf_handle(family).unwrap(), key, "");
        batch
    };
    let before = db.latest_sequence_number();
    for (batch, cause) in [
        (raw(2, put), "another number of rows"),
        (raw(2, &[put, b"\x01\x09a/"].concat()), "cut short"),
        (raw(2, &[put, b"\x63"].concat()), "a write of kind 99"),
        (raw(1, &[b"\x09", put, b"\x0a\x01x"].concat()), "two-phase commit"),
        (raw(2, &[put, b"\x16\x03a/2\x06\x01\x01\x01c\x01v"].concat()), "wide-column entity"),
        (with(META_SPACE, b"f"), "only driftless may write"),
        (with("reversed", &vec![0; MAX_KEY_BYTES + 1]), "too many bytes in a key"),
        (with("log", b"1"), "takes its versions from the caller"),
    ] {
        let error = app.tracker.write(batch).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(db.latest_sequence_number(), before);
    // What no collection covers is the application's affair.
    app.tracker.write(with("default", &vec![b'n'; MAX_KEY_BYTES + 1])).unwrap();
    assert_eq!(app.collections[0].status().unwrap().records(), 1);
}

#[test]
fn the_applications_write_options_apply_and_rocksdbs_error_comes_back() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(dir.path());
    let mut nonsense = WriteOptions::default();
    nonsense.set_sync(true);
    nonsense.disable_wal(true);
    let error = app.tracker.write_opt(raw(1, b"\x01\x03a/1\x01v"), &nonsense).unwrap_err();
    assert!(matches!(&error, WriteError::Engine(own) if own.as_ref().contains("WAL")), "{error}");
    assert_eq!(app.tracker.replica().flush().unwrap_err().kind(), ErrorKind::Poisoned);
    drop(app);
    assert_eq!(App::open(dir.path()).collections[0].status().unwrap().records(), 0);
}

#[test]
fn a_range_too_long_for_a_journal_row_is_followed_in_either_order() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(dir.path());
    let key = |prefix, number| format!("{prefix}/{number:05}{}", " ".repeat(600));
    let (mut batch, reversed) =
        (WriteBatch::default(), app.tracker.db().cf_handle("reversed").unwrap());
    for number in 0..3000 {
        ["a", "b", "node"].into_iter().for_each(|prefix| batch.put(key(prefix, number), ""));
        batch.put_cf(&reversed, key("r", number), "");
    }
    app.tracker.write(batch).unwrap();
    let before = app.tracker.replica().snapshot().unwrap();

    let mut batch = WriteBatch::default();
    batch.put(key("a", 9999), "deleted at once");
    batch.delete_range(key("a", 100), key("node", 10));
    batch.delete_range_cf(&reversed, key("r", 2900), key("r", 49));
    batch.put(key("b", 7), "back again");
    app.tracker.at(LogIndex::new(2)).write(batch).unwrap();
    let records = app.collections.each_ref().map(|one| one.status().unwrap().records());
    assert_eq!(records, [100, 1, 149]);
    assert_eq!(app.collections[1].status().unwrap().tombstones(), 2999);
    app.assert_exact();
    assert_eq!(before.collection("b").unwrap().iter(..).count(), 3000);
}

#[test]
fn rows_that_were_there_are_adopted_in_their_own_order_on_a_single_threaded_handle() {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let mut db =
        DB::open_cf_descriptors(&options(Log::On), &dirs[0], families(dirs[0].path())).unwrap();
    // The empty key is the last in this order.
    let keys = (0..700).map(|number| format!("{number:03}")).chain([String::new()]);
    keys.for_each(|key| db.put_cf(&db.cf_handle("reversed").unwrap(), key, "old").unwrap());
    db.put("node/id", "first").unwrap();
    create_own_column_families(&mut db).unwrap();
    let tracker = Tracker::open(Arc::new(db)).unwrap();
    let [_, _, reversed] = adopt_all(tracker.replica());
    assert_eq!(reversed.status().unwrap().records(), 701);
    assert_clean(&reversed);
    let some = reversed.iter("100".as_bytes().."103".as_bytes()).map(|row| row.unwrap().0);
    assert!(some.eq([b"102", b"101", b"100"]));

    let other = App::open(dirs[1].path());
    other.tracker.db().put("node/id", "second").unwrap();
    tracker
        .replica()
        .sync_with(other.tracker.replica(), &SyncOptions::default().snapshot(true))
        .unwrap();
    assert_eq!(other.collections[2].status().unwrap(), reversed.status().unwrap());
    assert_eq!(other.tracker.db().get("node/id").unwrap().unwrap(), b"second");
    assert_eq!(reversed.delete_range("1".as_bytes().."6".as_bytes()).unwrap(), 500);
    assert_clean(&reversed);
}
