#![doc = include_str!("../README.md")]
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
