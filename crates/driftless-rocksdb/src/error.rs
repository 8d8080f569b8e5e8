//! What can go wrong with a RocksDB database.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A cause that more than one error gives.
pub(crate) type SharedCause = Arc<dyn std::error::Error + Send + Sync>;

/// A failure of the RocksDB backend.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The path holds no RocksDB database.
    #[error("there is no RocksDB database at {path:?}: check the path")]
    #[non_exhaustive]
    NotFound {
        /// The path that was given.
        path: PathBuf,
    },
    /// The path is a file, or holds another engine's database.
    #[error("{path:?} is a file or another engine's database: choose another path for RocksDB")]
    #[non_exhaustive]
    Occupied {
        /// The path that was given.
        path: PathBuf,
    },
    /// The database is open elsewhere.
    #[error(
        "the RocksDB database at {path:?} is locked by another process, or another handle in \
         this one: close that and try again"
    )]
    #[non_exhaustive]
    Locked {
        /// The database's directory.
        path: PathBuf,
    },
    /// Only the program that owns the database can open it safely.
    #[error(
        "cannot safely open the RocksDB database at {path:?}: its column family \
         {column_family:?} uses {feature}; open it in the program that owns it, and pass the \
         handle to the API's `RocksBackend::from_db`"
    )]
    #[non_exhaustive]
    NeedsOwner {
        /// The database's directory.
        path: PathBuf,
        /// The column family that needs its owner.
        column_family: String,
        /// What it uses, such as `the merge operator "counter"`.
        feature: String,
    },
    /// The database has an option that driftless does not know, as from a later RocksDB.
    #[error(
        "cannot safely open the RocksDB database at {path:?}: it has the option {option:?}, which \
         this driftless does not know, and which may change what its rows mean; use a later \
         driftless, or pass the owner's handle to the API's `RocksBackend::from_db`"
    )]
    #[non_exhaustive]
    UnknownOption {
        /// The database's directory.
        path: PathBuf,
        /// The option's name.
        option: String,
    },
    /// The database holds something that driftless cannot read or keep exactly.
    #[error("cannot safely use the RocksDB database at {path:?}: it has {feature}")]
    #[non_exhaustive]
    Unsupported {
        /// The database's directory.
        path: PathBuf,
        /// What it has, such as `the log filter "replay"`.
        feature: String,
    },
    /// A file of the database is missing, or does not hold what it should.
    #[error(
        "the RocksDB database at {path:?} cannot be read whole: {file}: {fault}; restore or \
         repair it with the program that owns it"
    )]
    #[non_exhaustive]
    Damaged {
        /// The database's directory.
        path: PathBuf,
        /// The file's name.
        file: String,
        /// What is wrong with it.
        fault: String,
    },
    /// The write-ahead log lies outside the directory, and may be another database's.
    #[error(
        "the RocksDB database at {path:?} keeps its log outside its directory, in the wal_dir \
         {wal_dir:?}, and if it is a copy, that log is the original's: say where its own log \
         is, with `OpenOptions::wal_dir`"
    )]
    #[non_exhaustive]
    LogElsewhere {
        /// The database's directory.
        path: PathBuf,
        /// The directory that its options name.
        wal_dir: PathBuf,
    },
    /// The directory is read-only, or its disk is full.
    #[error("cannot write to the RocksDB database at {path:?}: {cause}")]
    #[non_exhaustive]
    Unwritable {
        /// The database's directory.
        path: PathBuf,
        /// What the operating system or RocksDB said.
        #[source]
        cause: Arc<dyn std::error::Error + Send + Sync>,
    },
    /// The database does not say which options it needs.
    #[error(
        "cannot safely open the database at {path:?}: it has no OPTIONS file; if it is \
         RocksDB's, open it in the program that owns it, and pass the handle to the API's \
         `RocksBackend::from_db`"
    )]
    #[non_exhaustive]
    NoOptions {
        /// The database's directory.
        path: PathBuf,
    },
    /// A column family is not in byte order, as a comparison of plain databases needs.
    #[error(
        "the column family {column_family:?} at {path:?} has a custom comparator, and driftless \
         scans keys in byte order: leave it untracked, or copy it to one with the default order"
    )]
    #[non_exhaustive]
    CustomOrder {
        /// The database's directory.
        path: PathBuf,
        /// The column family.
        column_family: String,
    },
    /// A column family is missing, and the host's handle cannot create it.
    #[error(
        "the column family {column_family:?} is missing at {path:?}, and a shared SingleThreaded \
         handle cannot create it: call `create_own_column_families`, and `create_cf` for each \
         collection, before sharing the handle, or open the database as MultiThreaded"
    )]
    #[non_exhaustive]
    CannotCreate {
        /// The database's directory.
        path: PathBuf,
        /// The column family.
        column_family: String,
    },
    /// A write was asked of [`RocksBackend::open_secondary`](crate::RocksBackend::open_secondary).
    #[error("the RocksDB database at {path:?} is open only for reading: open it for writing")]
    #[non_exhaustive]
    ReadOnly {
        /// The database's directory.
        path: PathBuf,
    },
    /// An [`ExclusiveBackend`](crate::ExclusiveBackend) closed its database, and failed to open it.
    #[error("the RocksDB database at {path:?} is closed after an earlier failure: open it again")]
    #[non_exhaustive]
    Closed {
        /// The database's directory.
        path: PathBuf,
    },
    /// A space's handle has outlived its column family, or belongs to another database.
    #[error("the column family {column_family:?} is not open at {path:?}: open it again")]
    #[non_exhaustive]
    NotOpen {
        /// The database's directory.
        path: PathBuf,
        /// The column family.
        column_family: String,
    },
    /// The path holds a follower, where a database was wanted.
    #[error(
        "{path:?} is a follower, which keeps only the digests of another program's database: give \
         that database, or remove the directory to stop following"
    )]
    #[non_exhaustive]
    Follower {
        /// The follower's directory.
        path: PathBuf,
    },
    /// A directory cannot be, or is not, the follower that was asked for.
    #[error("cannot use {path:?} as a follower: {reason}")]
    #[non_exhaustive]
    CannotFollow {
        /// The follower's directory.
        path: PathBuf,
        /// Why, and what to do.
        reason: String,
    },
    /// A column family of a followed database cannot be read without its owner's code.
    #[error(
        "cannot follow the column family {column_family:?} of the RocksDB database at {path:?}: it \
         uses {feature}, which only the program that owns it has; follow only the others"
    )]
    #[non_exhaustive]
    Unfollowable {
        /// The database's directory.
        path: PathBuf,
        /// The column family that needs its owner.
        column_family: String,
        /// What it uses, such as `the merge operator "counter"`.
        feature: String,
    },
    /// The database's files could not be read or written.
    #[error("cannot use the files of the RocksDB database at {path:?}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The database's directory.
        path: PathBuf,
        /// What the operating system said.
        #[source]
        cause: io::Error,
    },
    /// The program's `rocksdb` crate lacks a call that this needs.
    #[error("cannot {what} at {path:?} with this version of the rocksdb crate: {advice}")]
    #[non_exhaustive]
    OlderCrate {
        /// The database's directory.
        path: PathBuf,
        /// What was asked.
        what: &'static str,
        /// What to do instead.
        advice: &'static str,
    },
    /// RocksDB failed.
    #[error("the RocksDB database at {path:?} failed: {cause}")]
    #[non_exhaustive]
    Engine {
        /// The database's directory.
        path: PathBuf,
        /// What RocksDB said.
        #[source]
        cause: rocksdb::Error,
    },
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn needs_owner(path: &Path, family: &str, feature: String) -> Self {
        Self::NeedsOwner { path: path.into(), column_family: family.into(), feature }
    }

    pub(crate) fn damaged(path: &Path, file: impl Into<String>, fault: impl Into<String>) -> Self {
        Self::Damaged { path: path.into(), file: file.into(), fault: fault.into() }
    }

    /// For the failures of the readers in [`disk`](crate::disk).
    pub(crate) fn reading(path: &Path, file: &str) -> impl Fn(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::NotFound => Self::damaged(path, file, "it is missing"),
            io::ErrorKind::InvalidData => Self::damaged(path, file, cause.to_string()),
            io::ErrorKind::Unsupported => {
                Self::Unsupported { path: path.into(), feature: format!("{cause}, in {file}") }
            }
            kind => Self::io(path)(io::Error::new(kind, format!("{file}: {cause}"))),
        }
    }

    pub(crate) fn engine(path: &Path) -> impl Fn(rocksdb::Error) -> Self {
        // RocksDB gives a held lock no code of its own.
        const LOCKED: [&str; 3] =
            ["While lock file", "lock hold by current process", "Failed to create lock file"];
        move |cause| {
            if LOCKED.iter().any(|text| cause.as_ref().contains(text)) {
                Self::Locked { path: path.into() }
            } else {
                Self::Engine { path: path.into(), cause }
            }
        }
    }
}
