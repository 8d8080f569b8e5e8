//! Commands on two or more peers.

pub(crate) mod diff;
pub(crate) mod estimate;
mod explain;
pub(crate) mod listing;
pub(crate) mod outcome;
mod pair;
mod peer;
pub(crate) mod sync;
