//! Undoes each compression that RocksDB has on every platform.

use std::io::{self, Read};

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF;
use miniz_oxide::inflate::core::{DecompressorOxide, decompress};
use zstd_safe::{DCtx, DDict, InBuffer, OutBuffer, ResetDirective};

use super::bytes::{Bytes, malformed, unsupported};

pub(super) const NONE: u8 = 0;
const SNAPPY: u8 = 1;
pub(super) const ZLIB: u8 = 2;
const BZIP2: u8 = 3;
const LZ4: u8 = 4;
const LZ4_HC: u8 = 5;
pub(super) const ZSTD: u8 = 7;
/// Tables from before zstd was final carry this mark.
const EARLY_ZSTD: u8 = 0x40;

const STREAM_STEP_BYTES: usize = 1 << 16;

/// Decompresses blocks that share a dictionary, which may be empty.
#[derive(Default)]
pub(super) struct Decompressor {
    dictionary: Vec<u8>,
    zstd: Option<DCtx<'static>>,
    zstd_dictionary: Option<DDict<'static>>,
}

impl Decompressor {
    pub(super) fn with_dictionary(dictionary: Vec<u8>) -> Self {
        Self { dictionary, ..Self::default() }
    }

    /// One block of a table.
    pub(super) fn block(&mut self, kind: u8, input: Vec<u8>) -> io::Result<Vec<u8>> {
        match kind {
            NONE => return Ok(input),
            SNAPPY => return snap::raw::Decoder::new().decompress_vec(&input).map_err(invalid),
            ZLIB | BZIP2 | LZ4 | LZ4_HC | ZSTD | EARLY_ZSTD => {}
            _ => return Err(unsupported(format!("compression number {kind}"))),
        }
        let mut input = Bytes(&input);
        let length = u32::try_from(input.varint()?).map_err(invalid)? as usize;
        // Zlib looks for its dictionary just before its output.
        let start = if kind == ZLIB { self.dictionary.len() } else { 0 };
        let mut output = vec![0; start + length];
        let written = match kind {
            ZLIB => {
                output[..start].copy_from_slice(&self.dictionary);
                let (state, flags) =
                    (&mut DecompressorOxide::new(), TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF);
                let (status, _, written) = decompress(state, input.0, &mut output, start, flags);
                output.drain(..start);
                (status == TINFLStatus::Done).then_some(written).ok_or_else(undecodable)?
            }
            BZIP2 => {
                let read = bzip2::bufread::BzDecoder::new(input.0).read_exact(&mut output);
                read.map(|()| length).map_err(invalid)?
            }
            LZ4 | LZ4_HC => {
                lz4_flex::block::decompress_into_with_dict(input.0, &mut output, &self.dictionary)
                    .map_err(invalid)?
            }
            _ => self.zstd_block(input.0, &mut output)?,
        };
        if written == length { Ok(output) } else { Err(undecodable()) }
    }

    fn zstd_block(&mut self, input: &[u8], output: &mut [u8]) -> io::Result<usize> {
        if self.zstd_dictionary.is_none() && !self.dictionary.is_empty() {
            let dictionary = DDict::try_create(&self.dictionary).ok_or_else(undecodable)?;
            self.zstd_dictionary = Some(dictionary);
        }
        let context = self.zstd.get_or_insert_default();
        match &self.zstd_dictionary {
            Some(dictionary) => context.decompress_using_ddict(output, input, dictionary),
            None => context.decompress(output, input),
        }
        .map_err(zstd_failure)
    }

    /// One record of a compressed log, which is a zstd frame that need not state its length.
    pub(super) fn record(&mut self, input: &[u8]) -> io::Result<Vec<u8>> {
        let context = self.zstd.get_or_insert_default();
        context.reset(ResetDirective::SessionOnly).map_err(zstd_failure)?;
        let (mut source, mut record) = (InBuffer::around(input), Vec::new());
        loop {
            let start = record.len();
            record.resize(start + (4 * input.len()).clamp(256, STREAM_STEP_BYTES), 0);
            let mut sink = OutBuffer::around(&mut record[start..]);
            let left = context.decompress_stream(&mut sink, &mut source).map_err(zstd_failure)?;
            let written = sink.pos();
            record.truncate(start + written);
            if source.pos() == input.len() && (left == 0 || written == 0) {
                return if left == 0 { Ok(record) } else { Err(undecodable()) };
            }
        }
    }
}

fn invalid(cause: impl std::error::Error + Send + Sync + 'static) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

fn undecodable() -> io::Error {
    malformed("a block cannot be decompressed")
}

fn zstd_failure(code: zstd_safe::ErrorCode) -> io::Error {
    malformed(zstd_safe::get_error_name(code))
}
