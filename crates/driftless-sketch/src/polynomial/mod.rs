//! Reconciliation by characteristic polynomials (Minsky, Trachtenberg and Zippel): the fewest
//! bytes, 8 for each difference, at the price of decoding time that grows faster than the difference.
//!
//! A set's characteristic polynomial is χ(z) = ∏(z − x) over its elements. In the ratio of two
//! sets' polynomials the shared elements cancel, so a few values of it determine the rest.
//!
//! | what is known | send | decode with |
//! |---|---|---|
//! | they lack exactly one of our elements | a [`Sum`] | [`Sum::missing_from`] |
//! | their set is a subset of ours | [`SymmetricSums`] | [`SymmetricSums::without`] |
//! | nothing | [`Evaluations`] | [`decode`] |
//!
//! No bound on the difference is needed in advance. Spare points verify the answer, and when they
//! show that there were too few, further points add to those already sent:
//!
//! ```
//! use driftless_sketch::Id;
//! use driftless_sketch::polynomial::{DecodeError, Evaluations, decode};
//!
//! let ours: Vec<Id> = (0..1000).map(Id::truncate).collect();
//! let theirs: Vec<Id> = (7..1003).map(Id::truncate).collect();
//! let values = |set: &[Id], points| {
//!     let mut evaluations = Evaluations::new(points);
//!     evaluations.insert_all(set);
//!     evaluations.values()
//! };
//! let (size_difference, spare) = (1000 - 996, 1);
//!
//! let mut received = values(&theirs, 0..8);
//! let too_few = decode(&values(&ours, 0..8), &received, size_difference, spare);
//! assert_eq!(too_few, Err(DecodeError::TooFewPoints));
//!
//! received.extend(values(&theirs, 8..12));
//! let difference = decode(&values(&ours, 0..12), &received, size_difference, spare)?;
//! assert_eq!(difference.ours, ours[..7]);
//! assert_eq!(difference.theirs, theirs[993..]);
//! # Ok::<(), DecodeError>(())
//! ```

mod arithmetic;
mod decode;
mod evaluations;
mod interpolate;
mod modulus;
mod roots;
mod subset;
mod transform;

pub use decode::{DecodeError, decode, decode_at};
pub use evaluations::{Evaluations, evaluate};
pub use subset::{Sum, SymmetricSums};
