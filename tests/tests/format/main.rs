//! Format version 1 is frozen. A failure here means that stores or peers of an earlier release
//! would no longer work: mend the code, and leave the samples and figures alone.

mod conversations;
mod hashes;
mod stores;
mod summaries;

use std::path::{Path, PathBuf};

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples/v1").join(name)
}
