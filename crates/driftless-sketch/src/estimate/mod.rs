//! Estimates of how many ids two sets differ in, from sketches of a fixed size.
//!
//! | estimator | bytes | standard error |
//! |---|---|---|
//! | [`TugOfWar`] | 512, or fewer as varints | 12.5% at most |
//! | [`StrataEstimator`] | 11,520 | none up to about 80 differences, then about 11% |
//!
//! Both follow inserts and removals in constant time, and the sketches of disjoint sets add up.

mod strata;
mod tug_of_war;

pub use strata::StrataEstimator;
pub use tug_of_war::TugOfWar;
