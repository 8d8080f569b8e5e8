//! Syncs of a directory that need a socket on this machine.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use driftless::{Replica, Report, ServeOptions, SyncOptions};
use driftless_net::{ConnectOptions, Connection, Stop};

use super::guests::Guests;
use crate::directory::Held;
use crate::reach::Door;

/// How long a peer may take over its first answer before it is suspected of waiting for us.
const FIRST_ANSWER: Duration = Duration::from_secs(2);

/// Syncs two replicas of this process over a connection, so that the limits of `connect` apply.
pub(crate) fn sync_limited(
    a: &Replica,
    b: &Replica,
    (options, served): (&SyncOptions, &ServeOptions),
    connect: &ConnectOptions,
) -> Result<Report> {
    let (ours, theirs) = UnixStream::pair()?;
    let stream = Connection::from_unix(ours, connect)?;
    thread::scope(|scope| {
        // A failure on that side is told to this one.
        let serve = move || b.serve(theirs, served);
        thread::Builder::new().spawn_scoped(scope, serve)?;
        Ok(a.sync(stream, options)?)
    })
}

/// Syncs with a peer that may itself be waiting for a directory.
///
/// Two machines that sync with each other at the same moment each hold their own directory and
/// wait for the other's. So for as long as the first answer is overdue, other syncs may come in.
pub(crate) fn sync_hosting(
    held: &Held,
    peer: impl Read + Write,
    options: &SyncOptions,
) -> Result<Report> {
    let (replica, dir, answered): (&Replica, _, _) = (held, held.turn().dir(), Stop::new());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let host = async {
        if tokio::time::timeout(FIRST_ANSWER, answered.stopped()).await.is_err() {
            let mut guests = Guests::at(replica, dir, Door::Peers);
            guests.admit_during(answered.stopped()).await;
            guests.see_off().await;
        }
    };
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, move || runtime.block_on(host))?;
        // This drops the peer before the guests are awaited: it may be a guest of theirs.
        Ok(replica.sync(Awaited { peer, answered: &answered }, options)?)
    })
}

/// Throws a switch when the peer first answers, or is given up.
struct Awaited<'a, S> {
    peer: S,
    answered: &'a Stop,
}

impl<S: Read> Read for Awaited<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.peer.read(buffer).inspect(|_| self.answered.stop())
    }
}

impl<S: Write> Write for Awaited<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.peer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.peer.flush()
    }
}

impl<S> Drop for Awaited<'_, S> {
    fn drop(&mut self) {
        self.answered.stop();
    }
}
