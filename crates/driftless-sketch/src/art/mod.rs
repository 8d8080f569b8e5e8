//! Approximate reconciliation trees (Byers, Considine and Mitzenmacher).
//!
//! Each side keeps a trie over its ids, in which a node's value is the XOR of the leaves below it.
//! One side sends an [`ArtSummary`] of those values. The other walks its own trie and skips the
//! subtrees that match, so it finds most of what the sender lacks in O(d log n) steps, where a
//! Bloom filter would have it test all n elements.
//!
//! The trie may be a [`Trie`] in memory or any other [`Source`], such as a database's index. An id
//! is used as a path just as it is, so that ranges of ids are subtrees. Any ids give right answers,
//! but the published accuracy and cost need ids whose top bits are a hash.
//!
//! ```
//! use driftless_sketch::Id;
//! use driftless_sketch::art::{ArtOptions, ArtSummary, Element, Prefix, Trie};
//!
//! let element = |n: u64| Element::from(Id::truncate(n.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
//! let theirs: Trie = (0..10_000).map(element).collect();
//! let ours: Trie = (0..10_020).map(element).collect();
//!
//! let message = ArtSummary::build(&theirs, Prefix::ROOT, &ArtOptions::default())??.to_bytes();
//! let search = ArtSummary::from_bytes(&message)?.search(&ours)?;
//!
//! assert!(search.missing.len() >= 18 && search.visited < 2000);
//! assert!(search.missing.iter().all(|&found| !theirs.contains(found)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod options;
mod search;
mod source;
mod summary;
mod trie;

pub use options::ArtOptions;
pub use search::Search;
pub use source::{Element, Node, Prefix, Source};
pub use summary::ArtSummary;
pub use trie::Trie;
