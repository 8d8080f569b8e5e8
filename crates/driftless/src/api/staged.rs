//! Installing a snapshot in two steps, for an application that must choose the moment.

use std::fmt;
use std::io::{Read, Write};
use std::sync::Arc;

use super::Replica;
use crate::error::Result;
use crate::record::LogIndex;
use crate::store::Install;
use crate::sync::{self, Report, Role, Session, SyncOptions};

/// A peer's snapshot that has arrived whole, and has changed nothing yet. Dropping it gives it up.
#[must_use]
pub struct Staged {
    // Before the replica, which may close when it is dropped.
    install: Arc<Install>,
    report: Report,
    _replica: Replica,
}

impl Staged {
    /// What was fetched, with the snapshot's [log index](Report::log_index).
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Makes the replica equal to the snapshot, undoing any write since it began to arrive. Other
    /// writers wait meanwhile. When it returns, the new state is on disk.
    ///
    /// # Errors
    ///
    /// [`NotInstalled`](crate::Error::NotInstalled) if a collection was dropped or cannot be
    /// created, which changes nothing. If [the engine fails](crate::Error#failures-of-the-engine),
    /// the next opening finds the old state or the new.
    pub fn install(self) -> Result<Report> {
        self.install.commit(self.report.log_index()).map(|()| self.report)
    }

    /// [`install`](Self::install), with this log index in place of the snapshot's. It is for an
    /// application that keeps facts of each replica in the index's bytes.
    ///
    /// # Errors
    ///
    /// As [`install`](Self::install).
    pub fn install_at(self, index: LogIndex) -> Result<Report> {
        self.install.commit(Some(&index)).map(|()| self.report)
    }
}

impl fmt::Debug for Staged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Staged").field("report", &self.report).finish_non_exhaustive()
    }
}

impl Replica {
    /// Fetches what differs in a snapshot of the peer at the other end of `stream`. It is the
    /// first half of a sync that [pulls a snapshot](SyncOptions::snapshot), whatever the direction
    /// in `options`.
    ///
    /// # Errors
    ///
    /// As [`sync`](Self::sync), and [`Invalid`](crate::Error::Invalid) for a dry run.
    pub fn stage(&self, stream: impl Read + Write, options: &SyncOptions) -> Result<Staged> {
        Session::stage(self, options).run(stream)
    }
}

impl Session<Staged> {
    /// The side that fetches a snapshot, as in [`Replica::stage`].
    pub fn stage(replica: &Replica, options: &SyncOptions) -> Self {
        let (_replica, options) = (replica.clone(), options.clone());
        let deadline = options.deadline.clone();
        Self::start(Role::Client, |mut channel| async move {
            let outcome = sync::stage(_replica.store(), &mut channel, options).await;
            let (report, install) = channel.conclude(outcome).await?;
            Ok(Staged { install, report, _replica })
        })
        .until(deadline)
    }
}
