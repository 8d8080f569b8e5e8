//! Any command can be cut, and run again.
//!
//! Each command is killed, or has the disk fill up under it, at one of the steps by which it
//! changes files. Then the replicas must open and match their digests, every record must be as it
//! was or as the command leaves it, and the same command must finish.
//!
//! `DRIFTLESS_CUTS=N` cuts each command at N steps in each way, and `scripts/cut` at all of them.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

mod fault;
mod keygen;
mod reading;
mod scene;
mod state;
mod trial;

use scene::Scene;
use trial::Case;

macro_rules! cases {
    ($($name:ident: $case:expr;)*) => {
        mod sled {
            use super::*;
            $(#[test] fn $name() { $case.check("sled") })*
        }
        #[cfg(feature = "rocksdb")]
        mod rocksdb {
            use super::*;
            $(#[test] fn $name() { $case.check("rocksdb") })*
        }
    };
}

cases! {
    init: Case::new(Scene::Empty, "init a --engine ENGINE");
    init_a_collection: Case::new(Scene::Replica, "init a --collection new");
    put: Case::new(Scene::Replica, "put a key0007 changed");
    put_a_large_value: Case::new(Scene::Replica, "put a key0007 --value-file large");
    delete: Case::new(Scene::Replica, "delete a key0007");
    import: Case::new(Scene::Replica, "import a records.jsonl");
    gc: Case::new(Scene::Replica, "gc a --older-than 0s");
    rewind: Case::new(Scene::FromTheFuture, "rewind a");
    drop: Case::new(Scene::Replica, "drop a --collection users").once_done_says("no collection");
    verify: Case::new(Scene::Tampered, "verify a --repair");
    sketch: Case::new(Scene::Replica, "sketch a -o summary");
    adopt: Case::new(Scene::Plain, "adopt a");
    detach: Case::new(Scene::Replica, "detach a");
    sync: Case::new(Scene::Pair, "sync a b");
    mirror: Case::new(Scene::Pair, "sync a b --mirror --direction pull --force");
    undo: Case::new(Scene::Synced, "undo a --since 1d");
    serve: Case::new(Scene::Pair, "sync a 'exec:driftless serve b --stdio'");
}
