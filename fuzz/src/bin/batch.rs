//! Any bytes to the reader of RocksDB's write batches. What it takes for a plain batch has as many
//! rows as it says, and reads the same when those rows are written again.
#![no_main]

/// The reader, with the two types that it takes from the adapter's other files.
#[path = "../../../crates/driftless-rocksdb/src/disk"]
#[allow(dead_code, reason = "the adapter uses the rest")]
mod disk {
    pub mod batch;
    mod bytes;
    pub mod ids;
}

use disk::batch::{Batch, Row, RowKind, unfollowable};
use disk::ids::FamilyId;

fn rows(bytes: &[u8]) -> Option<Vec<(FamilyId, Row<'_>)>> {
    let mut rows = Batch::parse(bytes).ok()?.plain_rows();
    std::iter::from_fn(|| rows.next().transpose()).collect::<Result<_, _>>().ok()
}

fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn write(rows: &[(FamilyId, Row<'_>)]) -> Vec<u8> {
    let mut out = [&[0; 8][..], &(rows.len() as u32).to_le_bytes()].concat();
    for (family, Row { kind, key, value }) in rows {
        out.push(match kind {
            RowKind::Deletion => 0x04,
            RowKind::Value => 0x05,
            RowKind::Merge => 0x06,
            RowKind::RangeDeletion => 0x0e,
            RowKind::BlobIndex => 0x10,
            RowKind::Entity => 0x17,
        });
        put_varint(&mut out, family.0);
        for string in [key, value].into_iter().take(if *kind == RowKind::Deletion { 1 } else { 2 })
        {
            put_varint(&mut out, string.len() as u64);
            out.extend_from_slice(string);
        }
    }
    out
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(read) = rows(bytes) else { return };
    assert_eq!((read.len() as u32).to_le_bytes(), bytes[8..12]);
    read.iter().for_each(|(_, row)| drop(unfollowable(row)));
    assert_eq!(rows(&write(&read)), Some(read));
});
