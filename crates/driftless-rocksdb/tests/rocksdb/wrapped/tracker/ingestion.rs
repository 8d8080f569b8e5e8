//! Table files that the application ingests.

use std::path::{Path, PathBuf};

use driftless::LogIndex;
use driftless_rocksdb::WriteError;
use driftless_rocksdb::rocksdb::{IngestExternalFileOptions, Options, SstFileWriter};

use super::App;

fn table(path: PathBuf, fill: impl FnOnce(&mut SstFileWriter<'_>)) -> PathBuf {
    let options = Options::default();
    let mut writer = SstFileWriter::create(&options);
    writer.open(&path).unwrap();
    fill(&mut writer);
    writer.finish().unwrap();
    path
}

#[test]
fn files_with_puts_deletes_and_merges_are_followed_although_they_are_moved() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(&dir.path().join("db"));
    let [a, b, _] = &app.collections;
    ["b/gone", "b/grown", "b/kept"].into_iter().for_each(|key| b.put(key, "old").unwrap());
    let many = table(dir.path().join("1.sst"), |file| {
        (0..3000).for_each(|number| file.put(format!("a/{number:04}"), "new").unwrap());
    });
    let few = table(dir.path().join("2.sst"), |file| {
        file.delete("b/gone").unwrap();
        file.merge("b/grown", "er").unwrap();
        file.put("node/id", "7").unwrap();
    });
    let mut moving = IngestExternalFileOptions::default();
    moving.set_move_files(true);
    app.tracker.at(LogIndex::new(9)).ingest("default", &moving, vec![many, few]).unwrap();

    assert_eq!((a.status().unwrap().records(), b.status().unwrap().tombstones()), (3000, 1));
    assert_eq!(b.get("b/grown").unwrap().unwrap(), b"older");
    assert_eq!(app.tracker.replica().log_index().unwrap(), Some(LogIndex::new(9)));
    app.assert_exact();
}

#[test]
fn a_file_that_cannot_be_ingested_changes_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::open(&dir.path().join("db"));
    let sound = table(dir.path().join("1.sst"), |file| file.put("a/1", "").unwrap());
    let cut = dir.path().join("2.sst");
    std::fs::write(&cut, &std::fs::read(&sound).unwrap()[..100]).unwrap();
    let ingest = |family, paths: Vec<&Path>| {
        app.tracker.ingest(family, &IngestExternalFileOptions::default(), paths).unwrap_err()
    };
    let error = ingest("default", vec![&sound, &cut]);
    assert!(matches!(error, WriteError::NotUnderstood(_)) && error.to_string().contains("2.sst"));
    // Every version of RocksDB refuses this of a database that has not been made for it.
    let mut behind = IngestExternalFileOptions::default();
    behind.set_ingest_behind(true);
    let refused = app.tracker.ingest("default", &behind, vec![&sound]);
    assert!(matches!(refused, Err(WriteError::Engine(_))), "{refused:?}");
    assert!(ingest("absent", vec![&sound]).to_string().contains("\"absent\" is not open"));
    assert_eq!(app.collections[0].status().unwrap().records(), 0);
    app.assert_exact();
}
