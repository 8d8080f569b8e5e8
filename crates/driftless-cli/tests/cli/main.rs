//! The command line, as users run it: real processes on real databases.
#![cfg(unix)]

mod addresses;
mod adopt;
mod bad_input;
mod bad_peers;
mod checks;
mod demo;
mod diff;
mod dumps;
mod files;
#[cfg(feature = "rocksdb")]
mod follow;
mod help;
#[cfg(feature = "rocksdb")]
mod ldb;
mod maintenance;
mod pages;
mod readme;
mod records;
mod restic;
#[cfg(feature = "rocksdb")]
mod rocksdb;
mod service;
mod sled_files;
mod snapshots;
mod summaries;
mod support;
mod sync;
mod terminal;
mod unwritable;
mod words;
