//! Reads the files of sled 0.34 without sled.
//!
//! sled cannot open a database without writing to it, and it trusts its files: given a short one
//! it panics, or erases the rest of the log. This module lets the backend look first.
//!
//! | file | holds |
//! |---|---|
//! | `conf` | the [`Settings`] |
//! | `db` | the [`Log`]: segments of one size, in any order, of messages that each change one page |
//! | `snap.LSN` | a [`Snapshot`] of where each page's messages lie, written when sled opens |
//! | `blobs/LSN` | the body of one large message: see [`Blobs`] |

mod blobs;
mod cursor;
mod log;
mod page;
mod recovery;
mod settings;
mod snapshot;

use std::io;
use std::path::Path;

pub(crate) use blobs::Blobs;
pub(crate) use log::{Kind, Log, Lsn, PageId};
pub(crate) use page::{Content, Node, roots};
pub(crate) use recovery::Recovery;
pub(crate) use settings::Settings;
pub(crate) use snapshot::{Snapshot, remove_unfinished as remove_unfinished_snapshots};

use crate::Error;

/// The name of the log's file, which also carries the database's lock.
pub(crate) const LOG_FILE: &str = "db";

/// Why the files could not be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Damaged(String),
}

impl Fault {
    pub(crate) fn at(self, directory: &Path) -> Error {
        let path = directory.into();
        match self {
            Self::Io(cause) => Error::Io { path, cause },
            Self::Damaged(what) => Error::Damaged { path, what },
        }
    }
}

/// Treats a file that is absent as no result, and as no failure.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
