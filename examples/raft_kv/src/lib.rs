//! A key-value store on openraft and RocksDB, whose nodes are checked and mended by driftless.
//!
//! Read `store.rs` and `node.rs` first: they are all that concerns driftless. `log.rs` is an
//! ordinary Raft log, and `client.rs` an ordinary client.

mod client;
mod log;
mod node;
mod store;

pub use client::{Client, Reply, Request};
pub use log::Log;
pub use node::{Node, Setup};
pub use store::{Changes, Store};

/// Any failure.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

openraft::declare_raft_types!(
    /// This store's types. Nodes have numbers and addresses, which is openraft's default.
    pub Kv: D = Changes, R = ()
);

#[cfg(doctest)]
#[doc = include_str!("../../../docs/raft.md")]
struct TheManualsSnippets;
