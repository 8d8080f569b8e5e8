//! Summary files with a sound checksum and any content, read and then compared with a replica.
#![no_main]

use std::sync::LazyLock;

use driftless::{Collection, Result, Summary, SummaryKind};
use driftless_fuzz::{assert_printable, checksum, plant, stores};

const MAGIC: &[u8] = b"\x89DLS";

static READERS: LazyLock<Vec<Collection>> =
    LazyLock::new(|| stores::client().collections().unwrap());

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    let kinds = [
        SummaryKind::Polynomial { capacity: 8 },
        SummaryKind::Polynomial { capacity: 90 },
        SummaryKind::Ibf { capacity: 40 },
        SummaryKind::Art { bits: 8 },
        SummaryKind::Bloom { bits: 8 },
    ];
    stores::server().collections().unwrap().into_iter().flat_map(move |collection| {
        kinds.map(|kind| {
            let file = collection.summary(kind).unwrap().to_bytes();
            let body = file[..file.len() - 4].to_vec();
            assert_eq!(seal(&body), file);
            body
        })
    })
}

fn seal(body: &[u8]) -> Vec<u8> {
    [body, &checksum(MAGIC, body)].concat()
}

fn read(file: &[u8]) -> Result<()> {
    let summary = Summary::from_bytes(file)?;
    let again = summary.to_bytes();
    assert_eq!(Summary::from_bytes(&again).unwrap().to_bytes(), again);
    let reader = READERS.iter().find(|reader| reader.name() == summary.collection());
    reader.unwrap_or(&READERS[0]).compare_summary(&summary, |_| {}).map(drop)
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |body: &[u8]| {
    if let Err(error) = read(&seal(body)) {
        assert_printable(&error);
    }
});
