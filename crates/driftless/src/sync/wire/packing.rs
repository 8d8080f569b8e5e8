//! Compressing the bodies of frames, each by itself, with DEFLATE.
//!
//! Its crate is safe Rust and links no library. zstd is quicker, but a program can link only one
//! version of it, and sled's compression needs an old one.

use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;

use crate::error::{Error, Result};
use crate::limits::MAX_FRAME_BYTES;

/// It packs many times quicker than a `wan` link carries.
const LEVEL: u8 = 2;
const MIN_BYTES: usize = 256;
/// A frame must lose one part in so many, or unpacking it is not worth the peer's time.
const MIN_SAVING: usize = 16;
const MAX_PAUSE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Packer {
    /// Where values do not shrink, ever more bytes go plain between two tries.
    pause: usize,
    left_of_pause: usize,
}

impl Packer {
    /// Gives nothing if the body should go as it is.
    pub(super) fn pack(&mut self, body: &[u8]) -> Option<Vec<u8>> {
        if body.len() < MIN_BYTES || self.left_of_pause > body.len() {
            self.left_of_pause = self.left_of_pause.saturating_sub(body.len());
            return None;
        }
        let packed = compress_to_vec(body, LEVEL);
        let pays = packed.len() <= body.len() - body.len() / MIN_SAVING;
        self.pause = if pays { 0 } else { (self.pause + body.len()).min(MAX_PAUSE_BYTES) };
        self.left_of_pause = self.pause;
        pays.then_some(packed)
    }

    /// Records are about to follow, of which the sketches before say nothing.
    pub(super) fn try_again(&mut self) {
        *self = Self::default();
    }
}

/// A body expands to no more than a frame may hold.
pub(super) fn unpack(body: &[u8]) -> Result<Vec<u8>> {
    decompress_to_vec_with_limit(body, MAX_FRAME_BYTES).map_err(|_| {
        Error::protocol(format!(
            "a compressed frame that is damaged, or expands past {MAX_FRAME_BYTES} bytes"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_may_expand_to_a_whole_frame_and_no_further() {
        let packed = |bytes| Packer::default().pack(&vec![7; bytes]).unwrap();
        assert_eq!(unpack(&packed(MAX_FRAME_BYTES)).unwrap(), vec![7; MAX_FRAME_BYTES]);
        for bad in [packed(MAX_FRAME_BYTES + 1), packed(64 << 20), packed(1000)[..5].to_vec()] {
            assert!(matches!(unpack(&bad), Err(Error::Protocol { .. })));
        }
    }

    #[test]
    fn noise_is_tried_ever_more_seldom_and_text_after_it_is_packed_again() {
        let (mut noise, mut packer) = (vec![0; 64 << 10], Packer::default());
        blake3::Hasher::new().finalize_xof().fill(&mut noise);
        assert!((0..200).all(|_| packer.pack(&noise).is_none()));
        let text = b"Package: driftless\n".repeat(noise.len() / 19);
        let plain = (0..200).take_while(|_| packer.pack(&text).is_none()).count();
        assert!((1..=MAX_PAUSE_BYTES / text.len()).contains(&plain), "{plain}");
        assert!(packer.pack(&text).is_some());
    }
}
