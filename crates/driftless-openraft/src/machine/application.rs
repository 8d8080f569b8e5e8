//! The part of the state machine that the application writes.

use std::io;

use driftless::{Batch, LogIndex, Replica};
use openraft::RaftTypeConfig;
use openraft::alias::LogIdOf;

/// Applies committed commands to the replica. Its methods are called one at a time, where they
/// may block.
pub trait Application<C: RaftTypeConfig>: Send + 'static {
    /// Applies some commands in order, in one atomic write that also stores `at`. It gives one
    /// response for each.
    ///
    /// Nodes cut the log into different runs, so a command must see what earlier ones of its run
    /// have written. The write need not be flushed, since the log outlasts it.
    ///
    /// # Errors
    ///
    /// Only if the database fails: openraft then stops the node.
    fn apply(&mut self, commands: Vec<(LogIdOf<C>, C::D)>, at: LogIndex) -> io::Result<Vec<C::R>>;

    /// Hears that a snapshot has changed the replica's rows, so that it can empty its caches.
    ///
    /// # Errors
    ///
    /// As [`apply`](Self::apply).
    fn installed(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Has the application apply a run, and holds it to its promises.
pub(super) fn apply<C: RaftTypeConfig>(
    application: &mut dyn Application<C>,
    replica: &Replica,
    commands: Vec<(LogIdOf<C>, C::D)>,
    at: LogIndex,
) -> io::Result<Vec<C::R>> {
    if commands.is_empty() {
        return store(replica, at).map(|()| Vec::new());
    }
    let due = commands.len();
    let responses = application.apply(commands, at.clone())?;
    if responses.len() != due {
        let given = responses.len();
        return Err(io::Error::other(format!("apply gave {given} responses to {due} commands")));
    }
    // A restart would otherwise apply the commands a second time.
    if replica.log_index()? != Some(at) {
        return Err(io::Error::other("apply did not store its log index with its write"));
    }
    Ok(responses)
}

pub(super) fn store(replica: &Replica, at: LogIndex) -> io::Result<()> {
    let mut batch = Batch::new();
    batch.set_log_index(at);
    Ok(replica.write(&batch)?)
}
