//! The hashes and digests of a fixed data set.

use std::ops::ControlFlow;

use driftless::backend::{
    Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE, MemoryBackend,
};
use driftless::{Mode, Replica, Settings};
use driftless_tests::{Disk, Writes, fill, sample};

/// The rows of one of driftless's spaces, in hex.
fn rows(backend: &impl Backend, space: &str) -> Vec<(String, String)> {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let mut rows = Vec::new();
    let mut visit = |key: &[u8], value: &[u8]| {
        rows.push((hex(key), hex(value)));
        ControlFlow::Continue(())
    };
    backend.scan(&backend.open_space(space).unwrap(), KeyRange::ALL, &mut visit).unwrap();
    rows
}

fn row(key: &str, fields: &[&str]) -> (String, String) {
    (key.to_owned(), fields.concat())
}

#[test]
fn the_roots_of_a_fixed_history_are_pinned() {
    let replica = Replica::open_with(MemoryBackend::new(), sample::options()).unwrap();
    sample::write_history(&replica);
    let roots: Vec<_> = replica
        .collections()
        .unwrap()
        .iter()
        .map(|one| one.status().unwrap().root().to_string())
        .collect();
    assert_eq!(
        roots,
        [
            "304776bb2f0c047e452ee7a1298c1a65",
            "0f1023961533ee64c88bc394100be8d1",
            "ee00df9ae27283d3613b3c943bd45d3b",
            "dfaf69babf316a9cc72bc7037e3be48f"
        ]
    );
}

#[test]
fn the_rows_of_one_record_are_pinned() {
    let backend = MemoryBackend::new();
    let replica = Replica::open_with(backend.clone(), sample::options()).unwrap();
    replica.collection("users").unwrap().put("ada", "1815").unwrap();
    let (version, leaf) = ("000000505c18a301", "ed65b2cd799fabf00d7ad5d5a90637cd");
    let stamp = &["09", version, "0ce2422d8aa50e00fc5373637f4871fb"].concat();
    let (zero, one) = ("0000000000000000", "0100000000000000");
    assert_eq!(
        rows(&backend, JOURNAL_SPACE),
        [row("0000000000000001", &["00", zero, "01", "c432deb7", stamp, "03616461", "b6ecc623"])]
    );
    drop(replica);
    assert_eq!(rows(&backend, INDEX_SPACE), [row("00000001b7de32c4616461", &[stamp, "1b3a7bfd"])]);
    let id = "02b4d35a6219ef5b";
    assert_eq!(
        rows(&backend, META_SPACE),
        [
            row("6300000001", &["057573657273", "00", "00", "00", "00", "7dc7e6ad"]),
            row("6400000001b7", &[leaf, one, zero, zero, "00", id, leaf, "ef1cce58"]),
            row("66", &["64726966746c657373", "01000000"]),
            row("6800000001", &[leaf, one, one, version, zero, "c0a54019"]),
            row("6d", &[one, "50aec6d5"]),
            row("6e", &[one, "70e64771"]),
        ]
    );
}

#[test]
fn a_journal_row_in_a_slot_is_pinned() {
    let disk = Disk::new(Writes::Ordered);
    let replica = Replica::open_with(disk.clone(), sample::options()).unwrap();
    replica.collection("users").unwrap().put("ada", "1815").unwrap();
    let change = "01c432deb709000000505c18a3010ce2422d8aa50e00fc5373637f4871fb03616461";
    let (zero, one) = ("0000000000000000", "0100000000000000");
    assert_eq!(
        rows(&disk, JOURNAL_SPACE),
        [row("8000000000000001", &["05", zero, change, one, "24579286"])]
    );
}

/// Each row ends with a checksum of the rest, which stands for it here.
#[test]
fn the_stored_sketches_of_a_fixed_data_set_are_pinned() {
    let backend = MemoryBackend::new();
    let replica = Replica::open_with(backend.clone(), sample::options()).unwrap();
    fill(
        &replica,
        &replica.create_collection("words", &Settings::new(Mode::Content)).unwrap(),
        0..60_000,
    );
    drop(replica);
    let rows = rows(&backend, META_SPACE);
    let pinned = |key: &str| {
        let (_, value) = rows.iter().find(|row| row.0 == key).unwrap();
        (value.len() / 2, &value[value.len() - 8..])
    };
    assert_eq!(
        [pinned("640000000100"), pinned("6400000001ff"), pinned("6800000001")],
        [(12_461, "3f043d91"), (12_461, "8a4eb8e9"), (11_572, "d781e941")]
    );
}
