//! Runs each example as a user would: as processes, on each engine.

mod dedup_backup;
mod process;
mod replicated_kv;

use process::{ENGINES, output};
use tempfile::tempdir;

#[test]
fn the_quickstart_repairs_both_replicas_and_can_be_run_again() {
    let dir = tempdir().unwrap();
    for _ in 0..2 {
        let printed = output(env!("CARGO_BIN_EXE_quickstart"), &[], dir.path()).unwrap();
        assert_eq!(printed, "repaired 2 records in 2 round trips\n");
    }
}

#[test]
fn the_custom_backend_passes_the_conformance_suite_and_syncs() {
    let dir = tempdir().unwrap();
    let printed = output(env!("CARGO_BIN_EXE_custom_backend"), &["new"], dir.path()).unwrap();
    assert_eq!(printed, "redb passes the conformance suite\npulled 100 records into redb\n");
}
