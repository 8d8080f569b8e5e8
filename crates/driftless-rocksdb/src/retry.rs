//! Reads files that a live writer may be replacing at that moment.

use std::path::Path;
use std::time::{Duration, SystemTime};
use std::{fs, thread};

use crate::error::Error;

/// So many tries are made even if no file seems to change.
const MIN_TRIES: u32 = 3;
const MAX_TRIES: u32 = 200;
const REST: Duration = Duration::from_millis(2);

/// Tries again for as long as a failure may be due to a change in the directory.
pub(crate) fn retrying<T>(
    path: &Path,
    mut read: impl FnMut() -> Result<T, Error>,
) -> Result<T, Error> {
    let mut quiet_tries = 0;
    for _ in 1..MAX_TRIES {
        let before = changed_at(path);
        match read() {
            Err(error @ (Error::Io { .. } | Error::Engine { .. } | Error::Damaged { .. })) => {
                thread::sleep(REST);
                quiet_tries += u32::from(changed_at(path) == before);
                if quiet_tries == MIN_TRIES {
                    return Err(error);
                }
            }
            outcome => return outcome,
        }
    }
    read()
}

/// When a file last came or went, and when each was last written.
fn changed_at(path: &Path) -> Vec<SystemTime> {
    let files = fs::read_dir(path).into_iter().flatten().flatten().map(|file| file.metadata());
    files.chain([path.metadata()]).flat_map(|file| file?.modified()).collect()
}
