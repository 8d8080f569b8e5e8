//! What a node's state machine shares with its agent: the snapshots of recent checks, the node's
//! standing, and the pause in which it is mended.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use driftless::{Mode, Replica, Snapshot, Staged};
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};

use super::Standing;
use crate::blocking::discard;

/// A node that replays its log meets many checks that ended long ago.
const MAX_HELD: usize = 8;

pub(crate) struct Local {
    pub replica: Replica,
    /// The index of the next entry to apply.
    next: watch::Sender<u64>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    standing: Standing,
    /// The log index of the check or install that gave that standing.
    judged_at: Option<u64>,
    held: BTreeMap<u64, (Snapshot, Instant)>,
    pause: Option<(u64, oneshot::Receiver<Mend>)>,
}

/// A snapshot for a paused state machine to install.
pub(crate) struct Mend {
    pub staged: Staged,
    pub standing: Standing,
    pub done: oneshot::Sender<io::Result<()>>,
}

impl Local {
    pub(super) fn new(replica: Replica, standing: Standing, next: u64) -> Self {
        let state = Mutex::new(State { standing, ..State::default() });
        Self { replica, next: watch::Sender::new(next), state }
    }

    pub(crate) fn standing(&self) -> Standing {
        self.state.lock().standing
    }

    pub(crate) fn set_standing(&self, standing: Standing) {
        self.state.lock().standing = standing;
    }

    pub(super) fn note_applied(&self, index: u64) {
        self.next.send_replace(index + 1);
    }

    /// The snapshots of earlier checks no longer show this node.
    pub(super) fn note_installed(&self, index: u64, standing: Standing) {
        let mut state = self.state.lock();
        (state.standing, state.judged_at) = (standing, Some(index));
        discard(std::mem::take(&mut state.held));
        self.note_applied(index);
    }

    pub(crate) fn hold(&self, index: u64, snapshot: Snapshot) {
        let held = &mut self.state.lock().held;
        while held.len() >= MAX_HELD {
            discard(held.pop_first());
        }
        held.entry(index).or_insert((snapshot, Instant::now()));
    }

    /// The snapshot at an entry, if that is applied within `patience`.
    pub(crate) async fn held(
        &self,
        index: u64,
        patience: Duration,
    ) -> Option<(Snapshot, Standing)> {
        let mut next = self.next.subscribe();
        tokio::time::timeout(patience, next.wait_for(|&next| next > index)).await.ok()?.ok()?;
        let state = self.state.lock();
        Some((state.held.get(&index)?.0.clone(), state.standing))
    }

    /// Ends a check. What it found counts unless something later is known.
    pub(crate) fn conclude(&self, index: u64, standing: Option<Standing>) {
        let mut state = self.state.lock();
        let Some(held) = state.held.remove(&index) else { return };
        discard(held);
        if let Some(standing) = standing.filter(|_| state.judged_at < Some(index)) {
            (state.standing, state.judged_at) = (standing, Some(index));
        }
    }

    /// Lets go of the snapshots whose checks nobody has ended, such as at a new leader's entry.
    pub(crate) fn expire(&self, age: Duration) {
        let held = &mut self.state.lock().held;
        held.extract_if(.., |_, (_, since)| since.elapsed() >= age).for_each(discard);
    }

    /// Has the state machine stop at the first check after an index, until the sender is used or
    /// dropped.
    pub(crate) fn pause(&self, after: u64) -> oneshot::Sender<Mend> {
        let (sender, receiver) = oneshot::channel();
        self.state.lock().pause = Some((after, receiver));
        sender
    }

    pub(super) fn take_pause(&self, index: u64) -> Option<oneshot::Receiver<Mend>> {
        let pause = self.state.lock().pause.take_if(|(after, _)| *after < index);
        pause.map(|(_, receiver)| receiver)
    }
}

/// Clocks give the same write another version on each node, which would pass for a difference.
pub(crate) fn require_no_clocks(replica: &Replica) -> io::Result<()> {
    let collections = replica.collections()?;
    let Some(one) = collections.iter().find(|one| one.settings().mode() == Mode::Versioned) else {
        return Ok(());
    };
    let name = one.name();
    Err(io::Error::new(
        io::ErrorKind::InvalidInput,
        format!(
            "collection {name:?} takes its versions from a clock; under Raft, use content mode"
        ),
    ))
}
