//! Keeps a database usable by its owner when another user opens it.
//!
//! The owner is the user to whom the engine's lock file belongs, since that file is never replaced.
//! An engine creates other files at every open. Handing them over afterwards would fail after a
//! kill, so root creates them as the owner. Other users cannot do that, and are refused if the
//! owner could not read what they would create.

#[cfg(unix)]
mod acting;
#[cfg(unix)]
mod files;
#[cfg(unix)]
mod plan;

#[cfg(not(unix))]
use std::path::Path;

#[cfg(unix)]
pub(crate) use self::acting::{Acting, fits_this_process};
#[cfg(target_os = "linux")]
pub(super) use self::files::lock_file;
#[cfg(unix)]
pub(crate) use self::files::owners;

/// Elsewhere a new file takes its rights from its directory.
#[cfg(not(unix))]
pub(crate) struct Acting;

#[cfg(not(unix))]
impl Acting {
    pub(crate) fn for_owner_of(_: &Path) -> anyhow::Result<Self> {
        Ok(Self)
    }
}

#[cfg(not(unix))]
pub(crate) fn fits_this_process(_: &Path) -> bool {
    true
}
