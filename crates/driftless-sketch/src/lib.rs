//! Set reconciliation: polynomials, invertible Bloom filters, reconciliation trees, estimators and recoding.

pub mod estimate;
pub mod field;
pub mod ibf;
mod id;
pub(crate) mod mix;
pub mod polynomial;
mod window;

pub use id::{Difference, Id, Leaf};
