//! The limit on open files. An engine that cannot open a file fails, and the replica stops with
//! it, so everything else that a server holds open gets only a share.

#[cfg(unix)]
use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Raises the soft limit to the hard one. The usual 1,024 is too few for a large RocksDB.
pub(crate) fn raise_limit() {
    #[cfg(unix)]
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        // Where that is refused, the soft limit stays, and the shares follow it.
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// `wanted`, or one `parts`th of the limit if that is less, but at least two.
pub(crate) fn within_share(wanted: usize, parts: usize) -> usize {
    limit().map_or(wanted, |limit| wanted.min(limit / parts).max(2))
}

#[cfg(unix)]
fn limit() -> Option<usize> {
    getrlimit(Resource::RLIMIT_NOFILE).ok()?.0.try_into().ok()
}

#[cfg(not(unix))]
fn limit() -> Option<usize> {
    None
}
