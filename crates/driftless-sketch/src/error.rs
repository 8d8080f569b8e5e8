//! The error that filters, trees, samples and recoding share.

/// Why a filter, summary, sample or symbol could not be made, read or used. Each holds the cause in words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SketchError {
    /// A setting is out of range.
    #[error("invalid setting: {0}")]
    Parameter(&'static str),
    /// The bytes are not a message of the kind asked for.
    #[error("damaged sketch: {0}")]
    Malformed(&'static str),
    /// Two things that must be made alike were not.
    #[error("mismatched sketches: {0}")]
    Mismatch(&'static str),
}
