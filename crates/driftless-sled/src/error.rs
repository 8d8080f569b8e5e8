//! What can go wrong with a sled database.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// A failure of the sled backend.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path holds no sled database.
    #[error("there is no sled database at {path:?}: check the path")]
    #[non_exhaustive]
    NotFound {
        /// The path that was given.
        path: PathBuf,
    },
    /// The path is a file, or holds another engine's database.
    #[error("{path:?} is a file or another engine's database: choose another path for sled")]
    #[non_exhaustive]
    Occupied {
        /// The path that was given.
        path: PathBuf,
    },
    /// The database is open elsewhere.
    #[error(
        "the sled database at {path:?} is locked by another process, or another handle in this \
         one: close that and try again"
    )]
    #[non_exhaustive]
    Locked {
        /// The database's directory.
        path: PathBuf,
    },
    /// The database needs settings or a version of sled that this build lacks.
    #[error(
        "cannot open the sled database at {path:?}: {reason}; open it in your own program and \
         pass the handle to `SledBackend::from_db`"
    )]
    #[non_exhaustive]
    Unsupported {
        /// The database's directory.
        path: PathBuf,
        /// What sled said.
        reason: String,
    },
    /// A file of the database is cut short, changed or missing.
    #[error(
        "the sled database at {path:?} is damaged: {what}; restore the whole directory from a \
         copy, or fill a new replica from a peer"
    )]
    #[non_exhaustive]
    Damaged {
        /// The database's directory.
        path: PathBuf,
        /// What is wrong, and with which file.
        what: String,
    },
    /// A [`SledReader`](crate::SledReader) was asked to change something.
    #[error("the sled database at {path:?} is open only for reading")]
    #[non_exhaustive]
    ReadOnly {
        /// The database's directory.
        path: PathBuf,
    },
    /// The directory is read-only, or its disk is full.
    #[error("cannot write to the sled database at {path:?}: {cause}")]
    #[non_exhaustive]
    Unwritable {
        /// The database's directory.
        path: PathBuf,
        /// What the operating system said when the database was opened.
        #[source]
        cause: Arc<io::Error>,
    },
    /// The name is sled's own, or is not the escaped form of a tree's name.
    #[error("the name {name:?} is reserved on sled: choose another")]
    #[non_exhaustive]
    ReservedName {
        /// The space's name.
        name: String,
    },
    /// The database's files could not be read or synced.
    #[error("cannot use the files of the sled database at {path:?}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The database's directory.
        path: PathBuf,
        /// What the operating system said.
        #[source]
        cause: io::Error,
    },
    /// sled failed.
    #[error("the sled database at {path:?} failed: {cause}")]
    #[non_exhaustive]
    Engine {
        /// The database's directory.
        path: PathBuf,
        /// What sled said.
        #[source]
        cause: sled::Error,
    },
}
