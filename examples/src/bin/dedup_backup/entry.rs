//! What a snapshot keeps of one name in a directory. Extended attributes are not kept.

use std::ffi::OsStr;
use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, utimensat};
use serde::{Deserialize, Serialize};

use crate::wire::ChunkId;

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    /// Relative to the directory, whose own is empty.
    pub(crate) name: Name,
    pub(crate) kind: Kind,
    pub(crate) attributes: Attributes,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Kind {
    Directory,
    File(Vec<ChunkId>),
    SymbolicLink(Name),
    /// Another name for an earlier entry.
    HardLink(Name),
}

/// A path, which need not be text.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Name(Vec<u8>);

impl Name {
    pub(crate) fn of(path: &Path) -> Self {
        Self(path.as_os_str().as_bytes().to_vec())
    }

    pub(crate) fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.0))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Attributes {
    mode: u32,
    user: u32,
    group: u32,
    /// In seconds and nanoseconds.
    modified: (i64, i64),
}

impl Attributes {
    pub(crate) fn of(found: &Metadata) -> Self {
        let modified = (found.mtime(), found.mtime_nsec());
        Self { mode: found.mode() & 0o7777, user: found.uid(), group: found.gid(), modified }
    }

    /// Only root can give a file away, so anyone else restores files as their own.
    pub(crate) fn apply(&self, path: &Path) -> io::Result<()> {
        // Before the mode, since a change of owner clears the set-user-id bit.
        if rustix::process::geteuid().is_root() {
            lchown(path, Some(self.user), Some(self.group))?;
        }
        if !path.is_symlink() {
            fs::set_permissions(path, Permissions::from_mode(self.mode))?;
        }
        let time = Timespec { tv_sec: self.modified.0, tv_nsec: self.modified.1 };
        let times = Timestamps { last_access: time, last_modification: time };
        Ok(utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }
}
