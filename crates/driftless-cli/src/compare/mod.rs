//! Commands on two or more peers.

mod check;
mod comparison;
pub(crate) mod diff;
pub(crate) mod estimate;
mod explain;
mod pair;
mod peer;
pub(crate) mod sync;
