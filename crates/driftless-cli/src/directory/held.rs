//! A directory that this command has to itself, and a replica that is open in one.

use std::ops::Deref;
use std::path::Path;

use anyhow::Result;
use driftless::Replica;
use tempfile::TempDir;

use super::holder;
use super::owner::Acting;
use super::turn::Turn;

/// A turn at a directory, during which new files are its owner's. Drop the engine before it.
pub(crate) struct Hold {
    _acting: Acting,
    turn: Turn,
}

impl Hold {
    /// Waits for the turn.
    ///
    /// # Errors
    /// If no turn comes, or this user would lock the owner out.
    pub(crate) fn take(dir: &Path) -> Result<Self> {
        Self::of(Turn::take(dir)?)
    }

    pub(crate) fn of(turn: Turn) -> Result<Self> {
        Ok(Self { _acting: Acting::for_owner_of(turn.dir())?, turn })
    }

    /// Opens the database in the directory.
    ///
    /// # Errors
    /// That of `open`. If a program that takes no turns has the database open, the error names it.
    pub(crate) fn open<T>(&self, open: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let dir = self.turn.dir();
        open(dir).map_err(|error| match holder::of_engine_lock(dir) {
            Some(process) => {
                error.context(format!("{} has {} open", holder::describe(process), dir.display()))
            }
            None => error,
        })
    }

    pub(crate) fn into_held(self, open: impl FnOnce(&Path) -> Result<Replica>) -> Result<Held> {
        Ok(Held { replica: self.open(open)?, hold: self, passing: None })
    }
}

/// What a command does with a replica.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Reading,
    Writing,
}

/// An open replica, and the turn that it needs. Let no clone of the replica outlive it.
pub(crate) struct Held {
    // Fields are dropped in this order, and the next command must find the engine closed.
    replica: Replica,
    hold: Hold,
    /// For a plain database: the directory of its digests, and the turn at its own if it needs one.
    passing: Option<(TempDir, Option<Turn>)>,
}

impl Held {
    pub(crate) fn turn(&self) -> &Turn {
        &self.hold.turn
    }

    pub(super) fn in_passing(self, digests: TempDir, turn: Option<Turn>) -> Self {
        Self { passing: Some((digests, turn)), ..self }
    }

    /// Tells others whether it is held until someone stops it, so that waiting is of no use.
    pub(crate) fn set_server(&self, is_server: bool) {
        let other = self.passing.iter().flat_map(|(_, turn)| turn);
        other.chain([self.turn()]).for_each(|turn| turn.set_server(is_server));
    }

    /// Closing saves the digests, which spares the next command some work. A command that has only
    /// read does not fail for want of that, and gives a warning.
    pub(crate) fn close_after(self, work: Work) -> Result<()> {
        // Dropping closes it too.
        if work == Work::Reading { Ok(()) } else { self.close() }
    }

    pub(crate) fn close(self) -> Result<()> {
        let Self { replica, hold, passing } = self;
        let closed = replica.close();
        drop((hold, passing));
        Ok(closed?)
    }
}

impl Deref for Held {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        &self.replica
    }
}
