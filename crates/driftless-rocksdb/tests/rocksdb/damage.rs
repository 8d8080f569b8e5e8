//! Whatever byte of a database is damaged, a reader gives the right rows or an error.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use driftless::backend::{Backend, BackendError, KeyRange};
use driftless_rocksdb::rocksdb::DBCompressionType;
use driftless_rocksdb::{Db, RocksBackend};
use tempfile::tempdir;

use crate::{creating, files};

const TRIALS: usize = 150;

fn read_whole(path: &Path) -> Result<Vec<[Vec<u8>; 2]>, BackendError> {
    let (backend, mut rows) = (RocksBackend::open_secondary(path)?, Vec::new());
    let space = backend.open_space("default")?;
    backend.check_rows(&space)?;
    backend.scan(&space, KeyRange::ALL, &mut |key, value| {
        rows.push([key.into(), value.into()]);
        ControlFlow::Continue(())
    })?;
    Ok(rows)
}

#[test]
fn a_changed_byte_or_a_cut_file_never_passes_for_other_rows() {
    use DBCompressionType::{Bz2, Lz4, Snappy, Zlib, Zstd};
    let random = &mut fastrand::Rng::with_seed(1);
    for compression in [DBCompressionType::None, Snappy, Zlib, Bz2, Lz4, Zstd] {
        let (dir, mut options) = (tempdir().unwrap(), creating());
        options.set_compression_type(compression);
        let db = Db::open(&options, &dir).unwrap();
        for number in 0..300 {
            db.put(format!("key {number:03}"), format!("value {number} ").repeat(4)).unwrap();
            if [99, 199].contains(&number) {
                db.flush().unwrap();
            }
        }
        drop(db);
        let whole = read_whole(dir.path()).unwrap();
        let mut files: Vec<_> = files(&dir).into_iter().collect();
        files.retain(|(name, bytes)| name != "LOG" && !bytes.is_empty());
        let mut refusals = 0;
        for _ in 0..TRIALS {
            let (name, sound) = &files[random.usize(..files.len())];
            let (mut bytes, at, is_cut) =
                (sound.clone(), random.usize(..sound.len()), random.bool());
            if is_cut {
                bytes.truncate(at);
            } else {
                bytes[at] ^= random.u8(1..);
            }
            let path = dir.path().join(name);
            fs::write(&path, bytes).unwrap();
            // A crash may cut a log anywhere, and a damaged length in its last write looks the same.
            let is_log = path.extension().is_some_and(|extension| extension == "log");
            let may_lack = if !is_log {
                0
            } else if is_cut {
                100
            } else {
                1
            };
            match read_whole(dir.path()) {
                Ok(rows) => assert!(
                    whole.starts_with(&rows) && rows.len() + may_lack >= whole.len(),
                    "{} rows with {compression:?}, {name:?} at {at}, cut: {is_cut}",
                    rows.len()
                ),
                Err(_) => refusals += 1,
            }
            fs::write(path, sound).unwrap();
        }
        assert!(refusals > TRIALS / 3, "only {refusals} were refused");
    }
}
