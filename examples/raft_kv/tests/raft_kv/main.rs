//! `driftless-openraft`, tried through this example: on RocksDB and the real openraft, with nodes in
//! this process and in their own.

mod catching_up;
mod checks;
mod cluster;
mod machine;
mod processes;
