//! What a release has stored or said is frozen. A failure here means that stores or peers of an earlier release
//! would no longer work: mend the code, and leave the samples and figures alone.

mod conversations;
mod faults;
mod hashes;
mod regular;
mod safeguards;
mod second;
mod stores;
mod summaries;

use std::path::{Path, PathBuf};

/// The folders of samples: format 1 as release 1 wrote it, and with revision 2 of its protocol.
const FOLDERS: [&str; 2] = ["v1", "v1-revision2"];

fn sample(folder: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("samples").join(folder).join(name)
}
