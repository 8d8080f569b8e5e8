//! Adds an engine, redb, checks it with the conformance suite, and syncs it with another.
//!
//! ```text
//! custom_backend NEW_DIR
//! ```

mod redb_backend;

use std::path::Path;
use std::process::ExitCode;

use driftless::backend::MemoryBackend;
use driftless::backend::conformance::{self, OnDisk};
use driftless::{Replica, SyncOptions};
use driftless_examples::Result;
use redb_backend::RedbBackend;

fn main() -> ExitCode {
    driftless_examples::run(|arguments| match arguments {
        [directory] => demonstrate(Path::new(directory)),
        _ => Err("usage: custom_backend NEW_DIR".into()),
    })
}

fn demonstrate(directory: &Path) -> Result<()> {
    conformance::check(&mut OnDisk::new(directory.join("conformance"), RedbBackend::open))?;
    println!("redb passes the conformance suite");

    let peer = Replica::open(MemoryBackend::new())?;
    let squares = peer.collection("squares")?;
    for n in 0..100_u32 {
        squares.put(n.to_be_bytes(), (n * n).to_string())?;
    }
    let replica = Replica::open(RedbBackend::open(&directory.join("replica"))?)?;
    let report = replica.sync_with(&peer, &SyncOptions::default())?;
    println!("pulled {} records into {}", report.pulled(), replica.engine());
    Ok(())
}
