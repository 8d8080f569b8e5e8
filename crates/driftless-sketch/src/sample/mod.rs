//! How alike two sets are, from about a kilobyte (Byers, Considine, Mitzenmacher and Rost).
//!
//! | sample | size | the receiver needs | unions |
//! |---|---|---|---|
//! | [`RandomSample`] | fixed | look-ups in its whole set | no |
//! | [`ModuloSample`] | grows with the set | its own sample | yes |
//! | [`MinWise`] | fixed | its own sketch | yes |
//!
//! Each gives an [`Overlap`]. With k members the standard error of a share is at most about
//! 1 / (2√k), so samples tell a half from a third, but cannot count a small difference between
//! large sets: that is the Strata Estimator's job.

mod members;
mod min_wise;
mod modulo;
mod overlap;
mod random;

pub use min_wise::{MinWise, Offer};
pub use modulo::ModuloSample;
pub use overlap::Overlap;
pub use random::RandomSample;
