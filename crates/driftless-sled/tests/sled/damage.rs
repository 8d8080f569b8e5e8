//! What a failed opening, a cut copy or a loss of power leaves in the files.

use std::fs;
use std::path::{Path, PathBuf};

use driftless_sled::{Error, SledBackend, SledReader, sled};

use crate::support::{Files, Rows, files_of, lay_out, plain_sled, rows_of, scratch, truncate};

/// A closed database of several segments and two blobs.
fn closed() -> (Files, Rows) {
    let dir = scratch();
    let backend = SledBackend::open(&dir).unwrap();
    for number in 0..3000_u32 {
        let length = if number % 1500 == 700 { 140_000 } else { 100 };
        backend.db().insert(number.to_be_bytes(), vec![7; length]).unwrap();
    }
    let rows = rows_of(&backend).unwrap();
    drop(backend);
    // This waits for sled's threads.
    let _lock = SledReader::open(&dir).unwrap();
    (files_of(dir.path()), rows)
}

#[test]
fn a_file_that_is_cut_short_or_missing_is_an_error_and_nothing_more_is_lost() {
    let (whole, rows) = closed();
    assert!(whole.len() >= 5, "{:?}", whole.keys());
    for (name, bytes) in whole.iter().filter(|(name, _)| *name != Path::new("conf")) {
        let is_snapshot = name.to_str().unwrap().starts_with("snap.");
        let lengths = (0..8).map(|eighths| Some(bytes.len() * eighths / 8));
        for length in lengths.chain((!is_snapshot).then_some(None)) {
            let dir = lay_out(&whole);
            match length {
                Some(length) => truncate(&dir.path().join(name), length),
                None => fs::remove_file(dir.path().join(name)).unwrap(),
            }
            let read = SledReader::open(&dir).ok().and_then(|reader| rows_of(&reader).ok());
            assert!(read.is_none_or(|found| found == rows), "{name:?} at {length:?}");
            let before = files_of(dir.path());
            match SledBackend::open(&dir) {
                // What was cut held nothing, or is found wanting when it is read.
                Ok(backend) => assert!(rows_of(&backend).ok().is_none_or(|found| found == rows)),
                Err(error) => {
                    assert!(matches!(error, Error::Damaged { .. }), "{error}");
                    assert!(files_of(dir.path()) == before, "{name:?} at {length:?}");
                }
            }
        }
    }
}

#[test]
fn a_snapshot_that_a_failed_opening_left_is_passed_over() {
    let (mut files, rows) = closed();
    let leftover = PathBuf::from("snap.00000000FFFFFFFF.generating");
    files.insert(leftover.clone(), Vec::new());
    let dir = lay_out(&files);
    assert!(rows_of(&SledReader::open(&dir).unwrap()).unwrap() == rows);
    assert!(rows_of(&SledBackend::open(&dir).unwrap()).unwrap() == rows);
    assert!(!dir.path().join(leftover).exists());
}

#[test]
fn a_creation_that_was_cut_is_begun_again() {
    let dir = scratch();
    drop(SledBackend::open(&dir).unwrap());
    let settings = fs::read(dir.path().join("conf")).unwrap();
    for length in [0, 10, 30, settings.len()] {
        let dir = lay_out(&Files::from([("conf".into(), settings[..length].to_vec())]));
        SledBackend::open(&dir).unwrap().db().insert("k", "v").unwrap();
        assert_eq!(rows_of(&SledReader::open(&dir).unwrap()).unwrap().len(), 1);
    }
}

/// sled syncs its log and not its blobs, so a loss of power can leave a blob empty.
#[test]
fn a_blob_that_lost_power_ends_the_log_before_its_batch() {
    for later_rows in [0, 40] {
        let dir = scratch();
        let db = plain_sled(dir.path());
        db.insert("flushed", "1").unwrap();
        db.flush().unwrap();
        let other = db.open_tree("other").unwrap();
        sled::Transactional::<()>::transaction(&(&*db, &other), |(first, second)| {
            first.insert("small", "2")?;
            second.insert("large", vec![7; 2000])?;
            Ok(())
        })
        .unwrap();
        for number in 0..later_rows {
            db.open_tree([b't', number]).unwrap();
        }
        drop((other, db));
        drop(SledReader::open(&dir).unwrap());

        let mut files = files_of(dir.path());
        let blobs = files.iter_mut().filter(|(name, _)| name.starts_with("blobs"));
        assert_eq!(blobs.map(|(_, bytes)| bytes.clear()).count(), 1);
        let dir = lay_out(&files);
        let expected = Rows::from([(("default".into(), b"flushed".into()), b"1".into())]);
        assert_eq!(rows_of(&SledReader::open(&dir).unwrap()).unwrap(), expected);
        assert_eq!(rows_of(&SledBackend::open(&dir).unwrap()).unwrap(), expected);
    }
}
