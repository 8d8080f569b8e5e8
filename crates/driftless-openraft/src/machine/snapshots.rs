//! openraft's snapshots. None is kept: the replica's own state stands for the log up to it, and a
//! snapshot of that is taken when one is to be sent.

use std::marker::PhantomData;
use std::sync::Arc;
use std::{fmt, io};

use driftless::{Snapshot, Staged};
use openraft::alias::SnapshotOf;
use openraft::{RaftSnapshotBuilder, RaftTypeConfig};

use super::{Applied, Local, Standing};
use crate::blocking::{self, discard};

/// The contents of a snapshot, as openraft passes them around. Give it to
/// [`Agent::send_snapshot`](crate::Agent::send_snapshot).
#[derive(Debug)]
pub struct SnapshotData(Option<Contents>);

#[derive(Debug)]
pub(crate) enum Contents {
    /// Of a replica in this process.
    Taken(Snapshot),
    /// From another node, with the standing that it gives this one.
    Staged(Box<Staged>, Standing),
}

impl SnapshotData {
    pub(crate) fn new(contents: Contents) -> Self {
        Self(Some(contents))
    }

    pub(crate) fn into_contents(mut self) -> Contents {
        self.0.take().expect("only this and drop take the contents")
    }
}

impl Drop for SnapshotData {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(discard);
    }
}

/// Makes the applied state durable, so that openraft may purge its log up to there.
pub struct SnapshotBuilder<C>(pub(super) Arc<Local>, pub(super) PhantomData<C>);

impl<C: RaftTypeConfig> RaftSnapshotBuilder<C> for SnapshotBuilder<C> {
    type SnapshotData = SnapshotData;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<C, SnapshotData>> {
        let local = Arc::clone(&self.0);
        blocking::run(move || {
            let snapshot = local.replica.snapshot()?;
            // After the snapshot, so that all which it holds is on disk.
            local.replica.flush()?;
            let meta = Applied::<C>::decode(snapshot.log_index()?.as_ref())?.meta;
            Ok(openraft::Snapshot { meta, snapshot: SnapshotData::new(Contents::Taken(snapshot)) })
        })
        .await
    }
}

impl<C> fmt::Debug for SnapshotBuilder<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SnapshotBuilder").finish_non_exhaustive()
    }
}
