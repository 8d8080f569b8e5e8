//! What a comparison prints: the keys that it names, and its last line.

pub(crate) mod agreement;
pub(crate) mod listing;
pub(crate) mod outcome;
