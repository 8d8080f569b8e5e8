//! Recoding: helping a receiver without learning what it holds (Byers, Considine, Mitzenmacher and Rost).
//!
//! If the receiver has 80% of a sender's blocks, a block picked at random is useless 80% of the
//! time, and an XOR of nine only 13% of the time. The receiver takes out the blocks that it knows,
//! and peels the rest as more symbols arrive. All that the sender needs is an estimate of the
//! containment, which a [sample](crate::sample) gives. Blocks may differ in length.
//!
//! ```
//! use driftless_sketch::Id;
//! use driftless_sketch::recode::{Decoder, Encoder, Symbol, degree_for};
//! use driftless_sketch::sample::MinWise;
//!
//! let block = |n: u64| (Id::truncate(n), format!("block {n}").into_bytes());
//! let sketch = |count: u64| MinWise::new((0..count).map(Id::truncate), 128);
//!
//! let degree = degree_for(sketch(800).overlap(&sketch(1000))?);
//! let mut decoder = Decoder::new((0..800).map(block));
//! for symbol in Encoder::new((0..1000).map(block), degree, 1).take(450) {
//!     decoder.receive(Symbol::from_bytes(&symbol.to_bytes())?)?;
//! }
//! // As many plain blocks would have brought about 90 of the 200 missing ones.
//! assert!(decoder.blocks().len() >= 990);
//! assert_eq!(decoder.blocks()[&Id::truncate(900)], b"block 900");
//! # Ok::<(), driftless_sketch::SketchError>(())
//! ```

mod decoder;
mod encoder;
mod symbol;

pub use decoder::{Decoder, Received};
pub use encoder::{Encoder, degree_for};
pub use symbol::Symbol;
