//! Lets an `init` that was killed, or that filled the disk, be run again.
//!
//! An engine makes its files one by one, and what it leaves halfway looks like somebody else's. So
//! an empty file claims the directory first, and goes once the replica is on disk.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use driftless::Replica;

use super::{Database, Engine};

fn flag_of(engine: Engine) -> String {
    engine.to_string().to_lowercase()
}

fn claim(dir: &Path, engine: Engine) -> PathBuf {
    dir.join(format!("driftless-init.{}", flag_of(engine)))
}

/// The engine of an `init` that has begun in this directory, and has not finished.
pub(crate) fn unfinished(dir: &Path) -> Option<Engine> {
    Engine::value_variants().iter().copied().find(|&engine| claim(dir, engine).exists())
}

/// Keeps other commands from building on half a replica.
pub(super) fn require_finished(dir: &Path) -> Result<()> {
    let Some(engine) = unfinished(dir) else { return Ok(()) };
    let (dir, engine) = (dir.display(), flag_of(engine));
    bail!("{dir} is only half created: run `driftless init {dir} --engine {engine}` again")
}

/// Makes a replica in an empty directory, or finishes one. No file of the engine is removed.
pub(super) fn create(dir: &Path, engine: Engine) -> Result<Replica> {
    let (claim, cannot) =
        (claim(dir, engine), || format!("cannot create a replica in {}", dir.display()));
    if !claim.exists() {
        require_finished(dir)?;
        let is_empty = is_empty(dir).with_context(cannot)?;
        ensure!(is_empty, "{} holds other files: give a new or empty directory", dir.display());
        File::create(&claim).with_context(cannot)?;
    }
    let replica = Database::create(dir, engine)?.into_replica()?;
    // First, or a kill would leave a database that only `adopt` accepts.
    replica.flush()?;
    fs::remove_file(claim).and_then(|()| sync(dir)).with_context(cannot)?;
    Ok(replica)
}

fn is_empty(dir: &Path) -> std::io::Result<bool> {
    // A fresh file system has a lost+found.
    Ok(fs::read_dir(dir)?.all(|entry| entry.is_ok_and(|entry| entry.file_name() == "lost+found")))
}

/// Makes the directory's list of files survive a loss of power.
fn sync(dir: &Path) -> std::io::Result<()> {
    if cfg!(unix) { File::open(dir)?.sync_all() } else { Ok(()) }
}
