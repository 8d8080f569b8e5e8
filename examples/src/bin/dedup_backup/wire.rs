//! The tool's own protocol. A connection begins with a byte that names its request, and goes on in
//! blobs, each after its length.

use std::io::{Read, Write};

use driftless::{Mode, Settings};
use driftless_examples::Result;

/// The BLAKE3 hash of a chunk, which is its key in the index.
pub(crate) type ChunkId = [u8; 32];

/// The collection that maps an id to a place.
pub(crate) const INDEX: &str = "chunks";

/// driftless speaks from here on.
pub(crate) const ASK: u8 = b'?';
/// Chunks follow, and then an empty blob. So does the answer, once they are all on disk.
pub(crate) const STORE: u8 = b'>';
/// Each blob holds ids. The answer has each one's chunk, or an empty blob.
pub(crate) const READ: u8 = b'<';

const MAX_BLOB_BYTES: usize = 64 << 20;

pub(crate) fn index_settings() -> Settings {
    Settings::new(Mode::Content)
}

/// Gives the bytes written.
pub(crate) fn send(to: &mut impl Write, blob: &[u8]) -> Result<u64> {
    let length = u32::try_from(checked(blob.len())?)?.to_le_bytes();
    to.write_all(&length)?;
    to.write_all(blob)?;
    Ok((length.len() + blob.len()) as u64)
}

pub(crate) fn receive(from: &mut impl Read) -> Result<Vec<u8>> {
    let failed = |error| format!("the other side stopped, and its log may say why: {error}");
    let mut length = [0; 4];
    from.read_exact(&mut length).map_err(failed)?;
    let mut blob = vec![0; checked(u32::from_le_bytes(length) as usize)?];
    from.read_exact(&mut blob).map_err(failed)?;
    Ok(blob)
}

fn checked(length: usize) -> Result<usize> {
    match length {
        ..=MAX_BLOB_BYTES => Ok(length),
        _ => Err(format!("a blob of {length} bytes, where the limit is {MAX_BLOB_BYTES}").into()),
    }
}
