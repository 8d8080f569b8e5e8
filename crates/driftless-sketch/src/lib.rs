//! Set reconciliation: polynomials, invertible Bloom filters, reconciliation trees, estimators and recoding.

mod id;
pub(crate) mod mix;

pub use id::{Difference, Id, Leaf};
