//! Any file to the readers with which a follower takes RocksDB's log and manifest. A file that is
//! read while it grows gives the records that it gives when it is read whole.
#![no_main]

#[path = "../../../crates/driftless-rocksdb/src/follow/cursor.rs"]
#[allow(dead_code, reason = "the adapter uses the rest")]
mod cursor;
#[path = "../../../crates/driftless-rocksdb/src/disk"]
#[allow(dead_code, reason = "the adapter uses the rest")]
mod disk {
    pub mod batch;
    mod bytes;
    pub mod ids;
    pub mod log;
    pub mod manifest;
    pub mod names;

    /// Stands in for zstd, which has fuzzers of its own and takes long to compile.
    mod compression {
        pub const NONE: u8 = 0;
        pub const ZSTD: u8 = 7;

        #[derive(Default)]
        pub struct Decompressor(());

        impl Decompressor {
            pub fn record(&mut self, input: &[u8]) -> std::io::Result<Vec<u8>> {
                Ok(input.iter().rev().copied().collect())
            }
        }
    }
}
#[path = "../../../crates/driftless-rocksdb/src/follow/history.rs"]
#[allow(dead_code, reason = "the adapter uses the rest")]
mod history;

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, LazyLock};

use cursor::Cursor;
use disk::log::LogReader;
use disk::manifest::{Edit, Manifest};
use disk::names::FileNumber;
use driftless_fuzz::plant;
use history::History;

const NUMBER: FileNumber = FileNumber(4);
const BLOCK_BYTES: usize = 32 << 10;
const MAX_FILE_BYTES: usize = 4 * BLOCK_BYTES;
/// In the place of a fragment's kind: bytes without a frame, and a record that nearly fills a block.
const RAW: u8 = 0xff;
const FILLER: u8 = 0xfe;

static FILE: LazyLock<Arc<File>> = LazyLock::new(|| {
    let path = std::env::temp_dir().join(format!("driftless-fuzz-{}", std::process::id()));
    let file = File::create_new(&path).unwrap();
    fs::remove_file(path).map(|()| file.into()).unwrap()
});

/// The input is fragments, each a kind, a length and its bytes. They get their checksums here, or
/// no mutation would get past those.
fn frame(mut input: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    while let [kind, length, rest @ ..] = input
        && file.len() < MAX_FILE_BYTES
    {
        let payload;
        (payload, input) = rest.split_at(rest.len().min(usize::from(*length)));
        let room = BLOCK_BYTES - file.len() % BLOCK_BYTES;
        let (kind, payload) = match *kind {
            RAW => {
                file.extend(payload);
                continue;
            }
            FILLER => (1, vec![0; room.saturating_sub(7 + payload.len())]),
            kind => (kind, payload.to_vec()),
        };
        let has_number = (5..=8).contains(&kind) || (kind >= 10 && kind % 2 == 1);
        let number = &NUMBER.0.to_le_bytes()[..if has_number { 4 } else { 0 }];
        if room < 7 + number.len() {
            file.resize(file.len() + room, 0);
        }
        let checked = [&[kind], number, &payload].concat();
        let checksum = crc32c::crc32c(&checked).rotate_right(15).wrapping_add(0xa282_ead8);
        file.extend(checksum.to_le_bytes());
        file.extend((payload.len() as u16).to_le_bytes());
        file.extend(checked);
    }
    file
}

fn read_whole(file: &[u8]) -> Vec<Vec<u8>> {
    let mut reader = LogReader::new(file, NUMBER).unwrap();
    let records = std::iter::from_fn(|| Some(reader.next().ok()??.to_vec())).collect();
    drop(reader.ending());
    records
}

fn read_growing(file: &[u8], parts: usize) -> Vec<Vec<u8>> {
    FILE.set_len(0).unwrap();
    let (mut cursor, mut records) = (Cursor::at_start(NUMBER, &FILE).unwrap(), Vec::new());
    let step = file.len().div_ceil(parts).max(1);
    for (part, at) in file.chunks(step).zip((0..).step_by(step)) {
        FILE.write_all_at(part, at).unwrap();
        records.extend(std::iter::from_fn(|| Some(cursor.next().ok()??.to_vec())));
        assert!(cursor.mark().unwrap().is_in(&FILE).unwrap());
    }
    records
}

fn seeds() -> Vec<Vec<u8>> {
    let fragment = |kind: u8, payload: &[u8]| [&[kind, payload.len() as u8], payload].concat();
    let batch = |first: u8, rows: u8, entries: &[u8]| {
        [&[first, 0, 0, 0, 0, 0, 0, 0, rows, 0, 0, 0], entries].concat()
    };
    let rows = batch(1, 3, b"\x01\x01k\x01v\x06\x02\x01k\x01v\x0f\x01a\x01z");
    let (prepare, commit) = (batch(9, 1, b"\x09\x00\x01k\x0a\x01t"), batch(9, 0, b"\x0b\x01t"));
    let edit = b"\x02\x05\x03\x09\x04\x07\x67\x00\x08\x10\x09a12345678\x09z12345678\x01\x07\x0d\x01\x02\x01";
    let files = [
        [fragment(1, &rows), fragment(1, &prepare), fragment(1, &commit)],
        [fragment(FILLER, &[0; 20]), fragment(2, &rows[..13]), fragment(4, &rows[13..])],
        [fragment(9, &[7, 0, 0, 0]), fragment(5, &rows), fragment(RAW, b"an older log's end")],
        [
            fragment(1, edit),
            fragment(1, b"\x06\x00\x08\x03\x0a"),
            fragment(1, b"\xc8\x01\x01\xc9\x01\x01u"),
        ],
    ];
    files.into_iter().map(|file| [vec![3], file.concat()].concat()).collect()
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |input: &[u8]| {
    let Some((&parts, fragments)) = input.split_first() else { return };
    let file = frame(fragments);
    let records = read_whole(&file);
    assert!(read_growing(&file, usize::from(parts % 8) + 1) == records);
    let (mut history, mut manifest) = (History::default(), Manifest::empty());
    for record in &records {
        Edit::parse(record).into_iter().for_each(|edit| manifest.apply(edit));
        let mut next = history.clone();
        if next.read(NUMBER, record, drop, |_, _, _| Ok(())).is_ok() {
            history = next;
        }
        assert!(!history.covers(history.first, history.next));
    }
});
