//! openraft's state machine, on a replica.
//!
//! A check is a blank log entry: each node takes a snapshot there. So an application's commands
//! need no new case, and a node that does not run this crate yet passes over it.

mod application;
mod applied;
mod local;
mod snapshots;

use std::marker::PhantomData;
use std::sync::Arc;
use std::{fmt, io};

use driftless::{Replica, Staged, SyncOptions};
use futures_util::{Stream, TryStreamExt};
use openraft::alias::{LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf};
use openraft::entry::RaftEntry;
use openraft::storage::{ApplyResponder, EntryResponder, RaftStateMachine};
use openraft::{LogIdOptionExt, RaftSnapshotBuilder, RaftTypeConfig, StoredMembership};
use parking_lot::Mutex;

pub use self::application::Application;
pub(crate) use self::applied::{Applied, Standing};
pub(crate) use self::local::{Local, Mend, require_no_clocks};
pub(crate) use self::snapshots::Contents;
pub use self::snapshots::{SnapshotBuilder, SnapshotData};
use crate::blocking;
use crate::types::{CommandEntry, Types};

/// Bounds the memory of one write.
const MAX_RUN: usize = 4096;

/// The state machine to give to openraft: an [`Application`] on a replica.
///
/// The replicated state is the replica's collections, which must not be in
/// [`Versioned`](driftless::Mode::Versioned) mode. Nothing but the application may write to them.
pub struct StateMachine<C: RaftTypeConfig> {
    application: Arc<Mutex<dyn Application<C>>>,
    meta: SnapshotMetaOf<C>,
    local: Arc<Local>,
}

/// Entries that are applied in one write.
struct Run<C: RaftTypeConfig> {
    commands: Vec<(LogIdOf<C>, C::D)>,
    /// For each entry, who awaits its response, and whether it has a command.
    responders: Vec<(Option<ApplyResponder<C>>, bool)>,
}

impl<C: Types> StateMachine<C> {
    /// Goes on from the log index that the replica holds, or from the start of the log.
    ///
    /// # Errors
    ///
    /// If the engine fails, a collection is in versioned mode, or the log index is another program's.
    pub fn open(replica: Replica, application: impl Application<C>) -> io::Result<Self> {
        require_no_clocks(&replica)?;
        let Applied::<C> { meta, standing } = Applied::decode(replica.log_index()?.as_ref())?;
        let local = Arc::new(Local::new(replica, standing, meta.last_log_id.next_index()));
        Ok(Self { application: Arc::new(Mutex::new(application)), meta, local })
    }

    /// [`open`](Self::open), for a node that has run on another state machine until now. `applied`
    /// is what that one last applied. It is used only while the replica has no log index.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn take_over(
        replica: Replica,
        application: impl Application<C>,
        applied: SnapshotMetaOf<C>,
    ) -> io::Result<Self> {
        if replica.log_index()?.is_none() && applied.last_log_id.is_some() {
            let applied = Applied::<C> { meta: applied, standing: Standing::Witness };
            application::store(&replica, applied.encode()?)?;
        }
        Self::open(replica, application)
    }

    pub(crate) fn local(&self) -> &Arc<Local> {
        &self.local
    }

    fn index(&self) -> u64 {
        self.meta.last_log_id.index().unwrap_or_default()
    }

    /// Writes a run that ends at `self.meta`, and answers its entries.
    async fn commit(&self, run: &mut Run<C>, is_check: bool) -> io::Result<()> {
        let (application, local) = (Arc::clone(&self.application), Arc::clone(&self.local));
        let at = Applied::<C> { meta: self.meta.clone(), standing: local.standing() }.encode()?;
        let (commands, index) = (std::mem::take(&mut run.commands), self.index());
        let responses = blocking::run(move || {
            let responses =
                application::apply(&mut *application.lock(), &local.replica, commands, at)?;
            if is_check {
                local.hold(index, local.replica.snapshot()?);
            }
            Ok(responses)
        });
        let mut responses = responses.await?.into_iter();
        self.local.note_applied(index);
        for (responder, has_command) in run.responders.drain(..) {
            let response = if has_command { responses.next() } else { None };
            if let Some(responder) = responder {
                responder.send(response.unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Stands still at a check for as long as the agent means to mend this node there. openraft
    /// takes no snapshot of entries that it has committed, so a mend must come between two of them.
    async fn await_mend(&self) -> io::Result<()> {
        let Some(pause) = self.local.take_pause(self.index()) else { return Ok(()) };
        let Ok(Mend { staged, standing, done }) = pause.await else { return Ok(()) };
        let installed = self.install(&self.meta, Contents::Staged(staged.into(), standing)).await;
        let heard = if installed.is_ok() { self.tell_application().await } else { Ok(()) };
        // An install that failed has changed nothing, or has left an engine that takes no more writes.
        done.send(installed).ok();
        heard
    }

    async fn install(&self, meta: &SnapshotMetaOf<C>, contents: Contents) -> io::Result<()> {
        let (local, meta) = (Arc::clone(&self.local), meta.clone());
        blocking::run(move || {
            let (staged, standing) = match contents {
                Contents::Staged(staged, standing) => (*staged, standing),
                Contents::Taken(snapshot) => {
                    let options = SyncOptions::default().force(true);
                    (local.replica.stage_from(&snapshot, &options)?, Standing::Copy)
                }
            };
            require_at::<C>(&staged, &meta)?;
            let at = Applied::<C> { meta, standing }.encode()?;
            let index = at.number();
            staged.install_at(at)?;
            local.note_installed(index, standing);
            Ok(())
        })
        .await
    }

    async fn tell_application(&self) -> io::Result<()> {
        let application = Arc::clone(&self.application);
        blocking::run(move || application.lock().installed()).await
    }
}

fn require_at<C: RaftTypeConfig>(staged: &Staged, due: &SnapshotMetaOf<C>) -> io::Result<()> {
    let found = Applied::<C>::decode(staged.report().log_index())?.meta;
    if found.last_log_id == due.last_log_id {
        return Ok(());
    }
    Err(io::Error::other(format!("the snapshot is {found}, where {due} is needed")))
}

impl<C: Types> RaftStateMachine<C> for StateMachine<C> {
    type SnapshotData = SnapshotData;
    type SnapshotBuilder = SnapshotBuilder<C>;

    async fn applied_state(&mut self) -> io::Result<(Option<LogIdOf<C>>, StoredMembershipOf<C>)> {
        Ok((self.meta.last_log_id.clone(), self.meta.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<C>>> + Unpin + Send,
    {
        let mut run = Run { commands: Vec::new(), responders: Vec::new() };
        while let Some((entry, responder)) = entries.try_next().await? {
            let (log_id, membership) = (entry.log_id(), entry.get_membership());
            let command = entry.into_command();
            let is_check = command.is_none() && membership.is_none();
            if let Some(membership) = membership {
                self.meta.last_membership = StoredMembership::new(Some(log_id.clone()), membership);
            }
            self.meta.last_log_id = Some(log_id.clone());
            run.responders.push((responder, command.is_some()));
            run.commands.extend(command.map(|command| (log_id, command)));
            if is_check || run.responders.len() == MAX_RUN {
                self.commit(&mut run, is_check).await?;
            }
            if is_check {
                self.await_mend().await?;
            }
        }
        if run.responders.is_empty() { Ok(()) } else { self.commit(&mut run, false).await }
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder<C> {
        SnapshotBuilder(Arc::clone(&self.local), PhantomData)
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMetaOf<C>,
        snapshot: SnapshotData,
    ) -> io::Result<()> {
        self.install(meta, snapshot.into_contents()).await?;
        self.meta = meta.clone();
        self.tell_application().await
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<C, SnapshotData>>> {
        if self.meta.last_log_id.is_none() {
            return Ok(None);
        }
        self.get_snapshot_builder().await.build_snapshot().await.map(Some)
    }
}

impl<C: RaftTypeConfig> fmt::Debug for StateMachine<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StateMachine").field("applied", &self.meta).finish_non_exhaustive()
    }
}
