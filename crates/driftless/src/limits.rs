//! The largest things that driftless accepts. Past one of them, a call fails with
//! [`Error::TooLarge`] and changes nothing.

use crate::error::{Error, Result};

/// The longest key.
pub const MAX_KEY_BYTES: usize = 64 << 10;
/// The longest value.
pub const MAX_VALUE_BYTES: usize = 128 << 20;
/// The longest name of a collection or a peer.
pub const MAX_NAME_BYTES: usize = 255;
/// The most collections in one replica.
pub const MAX_COLLECTIONS: usize = 16_384;
/// The most bytes in the prefixes and bounds of one collection's scope.
pub const MAX_SCOPE_BYTES: usize = 32 << 10;
/// The most bytes that go with a log index.
pub const MAX_LOG_INDEX_BYTES: usize = 64 << 10;
/// The longest frame on the wire. Longer values travel in several.
pub const MAX_FRAME_BYTES: usize = 256 << 10;
/// The most purges that one collection takes over from release 1. Its own count as one.
pub const MAX_PURGE_EVENTS: usize = 1 << 20;
/// The largest capacity of a polynomial summary, whose decoding takes quadratic time.
pub const MAX_POLYNOMIAL_CAPACITY: usize = 1 << 16;
/// The largest capacity of an IBF summary.
pub const MAX_IBF_CAPACITY: usize = 1 << 20;
/// The longest summary.
pub const MAX_SUMMARY_BYTES: usize = 256 << 20;

pub(crate) fn check(what: &'static str, size: usize, limit: usize) -> Result<()> {
    if size > limit {
        return Err(Error::TooLarge { what, size: size as u64, limit: limit as u64 });
    }
    Ok(())
}

pub(crate) fn check_key(key: &[u8]) -> Result<()> {
    check("bytes in a key", key.len(), MAX_KEY_BYTES)
}

pub(crate) fn check_value(value: &[u8]) -> Result<()> {
    check("bytes in a value", value.len(), MAX_VALUE_BYTES)
}
