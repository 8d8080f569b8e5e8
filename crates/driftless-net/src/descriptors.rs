//! Keeps connections from using up the process's file descriptors. An engine that cannot open a
//! file fails, and the replica stops with it, so connections get only a share.

/// `wanted`, or one `parts`th of the process's limit if that is less, but at least one.
pub(crate) fn within_share(wanted: usize, parts: usize) -> usize {
    limit().map_or(wanted, |limit| wanted.min(limit / parts).max(1))
}

#[cfg(unix)]
fn limit() -> Option<usize> {
    use rustix::process::{Resource, getrlimit};
    getrlimit(Resource::Nofile).current?.try_into().ok()
}

#[cfg(not(unix))]
fn limit() -> Option<usize> {
    None
}
