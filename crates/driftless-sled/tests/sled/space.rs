//! Old copies of a large value do not pile up.

use driftless::backend::Backend;
use driftless_sled::{SledBackend, SledReader};

use crate::support::{files_of, rows_of, scratch};

const LARGE_BYTES: usize = 3 << 20;

#[test]
fn a_database_that_stays_open_keeps_few_copies_of_a_large_value() {
    let dir = scratch();
    let backend = SledBackend::open(&dir).unwrap();
    backend.db().insert("large", vec![7; LARGE_BYTES]).unwrap();
    for number in 0..300_u32 {
        backend.db().insert("neighbour", &number.to_be_bytes()).unwrap();
        backend.flush().unwrap();
        let copies = std::fs::read_dir(dir.path().join("blobs")).unwrap().count();
        assert!(copies <= 5, "{copies} copies after {number} puts");
    }
    let rows = rows_of(&backend).unwrap();
    drop(backend);
    assert!(rows_of(&SledReader::open(&dir).unwrap()).unwrap() == rows);
    let bytes: usize = files_of(dir.path()).values().map(Vec::len).sum();
    assert!(bytes < 2 * LARGE_BYTES, "{bytes} bytes once it is closed");
}
