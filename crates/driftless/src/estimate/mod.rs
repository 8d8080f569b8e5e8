//! Estimates of how far apart replicas are, from a profile of each that has a fixed size.
//!
//! A profile holds two sketches. The Strata Estimator is off by a share of the difference, and the
//! min-wise sketch by a share of the whole, so the first judges near replicas and the second far ones.

mod compare;
mod exchange;
mod profile;

pub use compare::{Estimate, Ranked};
pub(crate) use exchange::answer;
pub use profile::Profile;
