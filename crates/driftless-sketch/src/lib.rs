//! Set reconciliation: find what two sets differ in, at a cost that follows the difference.
//!
//! The sets hold [`Id`]s. Each side keeps a sketch of its own, one side sends it, and the other
//! decodes the [`Difference`]. The crate does no I/O and starts no threads, and a sketch's bytes
//! are the same on every platform.
//!
//! ```
//! use driftless_sketch::Id;
//! use driftless_sketch::polynomial::{Evaluations, decode};
//!
//! let (mut ours, mut theirs) = (Evaluations::new(0..4), Evaluations::new(0..4));
//! (0..10_000).for_each(|n| ours.insert(Id::truncate(n)));
//! (2..10_001).for_each(|n| theirs.insert(Id::truncate(n)));
//!
//! // They send four values of 8 bytes, and their set's size.
//! let difference = decode(&ours.values(), &theirs.values(), 10_000 - 9_999, 1)?;
//! assert_eq!(difference.ours, [0, 1].map(Id::truncate));
//! assert_eq!(difference.theirs, [Id::truncate(10_000)]);
//! # Ok::<(), driftless_sketch::polynomial::DecodeError>(())
//! ```
//!
//! | module | finds | sends |
//! |---|---|---|
//! | [`polynomial`] | the exact difference | 8 bytes a difference |
//! | [`ibf`] | the exact difference, in linear time | 16 to 21 bytes a difference |
//! | [`estimate`] | the size of the difference | 512 bytes or 11.5 kB |
//! | [`bloom`] | most of the difference | a few bits an element |
//! | [`art`] | most of the difference, without a scan | a few bits an element |
//! | [`sample`] | how alike the sets are | about 1 kB |
//! | [`recode`] | blocks that the receiver lacks, without asking which | XORs of blocks |
//!
//! The hashes are fixed and public. Where strangers choose the elements, derive the ids with a
//! keyed hash, and confirm a result against an independent digest such as an XOR of [`Leaf`] values.

pub mod art;
pub mod bloom;
mod bytes;
mod error;
pub mod estimate;
pub mod field;
pub mod ibf;
mod id;
pub(crate) mod mix;
pub mod polynomial;
pub mod recode;
pub mod sample;
mod window;

pub use error::SketchError;
pub use id::{Difference, Id, Leaf};
