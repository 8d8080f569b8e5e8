//! What the fuzz targets share. `scripts/fuzz` builds and runs them.

pub mod frames;
pub mod requests;
pub mod stores;
pub mod streams;

use std::path::Path;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Writes inputs into the corpus that the command line names, if it names one.
///
/// Targets make their seeds with the product as they start, so no seed is ever out of date.
pub fn plant(seeds: impl IntoIterator<Item = Vec<u8>>) {
    let Some(corpus) = std::env::args().skip(1).find(|path| Path::new(path).is_dir()) else {
        return;
    };
    for (number, seed) in seeds.into_iter().enumerate() {
        std::fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
    }
}

/// The checksum of docs/format.md. Targets add it themselves, or no mutation would get past it.
pub fn checksum(context: &[u8], body: &[u8]) -> [u8; 4] {
    (xxh3_64_with_seed(body, xxh3_64(context)) as u32).to_le_bytes()
}

/// Whatever a peer or a file says, an error is one line that is safe to print.
pub fn assert_printable(error: &dyn std::error::Error) {
    let message = error.to_string();
    assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
}
