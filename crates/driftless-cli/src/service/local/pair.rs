//! Two replicas of this process, joined by a pair of sockets.

use std::os::unix::net::UnixStream;
use std::thread;

use anyhow::Result;
use driftless::{Replica, Report, ServeOptions, SyncOptions};

use crate::service::{Dial, Stream};

/// Syncs them over a connection, so that the limits of `dial` apply.
pub(crate) fn sync_limited(
    a: &Replica,
    b: &Replica,
    options: &SyncOptions,
    dial: &Dial,
) -> Result<Report> {
    let (ours, theirs) = UnixStream::pair()?;
    let stream = Stream::from_unix(ours, &dial.options()?)?;
    thread::scope(|scope| {
        // A failure on that side is told to this one.
        let serve = move || b.serve(theirs, &ServeOptions::default());
        thread::Builder::new().spawn_scoped(scope, serve)?;
        Ok(a.sync(stream, options)?)
    })
}
