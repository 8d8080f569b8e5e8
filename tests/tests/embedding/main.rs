//! Plugging into databases and hosts that already exist, on each engine.

mod adoption;
mod detach;
mod hand_over;
mod hooks;
#[cfg(feature = "rocksdb")]
mod other_programs;
mod plain_diff;
mod presence;
mod scopes;
mod snapshots;
mod support;
mod transfers;
#[cfg(feature = "rocksdb")]
mod wrapped_rocksdb;
mod wrapped_sled;
mod writes;
