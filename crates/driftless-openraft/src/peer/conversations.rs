//! This node's ends of the syncs that the leader is carrying. Each lasts until it is closed, falls
//! silent, or its leader is replaced.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use driftless::{
    Direction, Notice, NoticeKind, Report, ServeOptions, Served, Session, Snapshot, Staged, Step,
    SyncOptions,
};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::message::{ConversationId, Failure, Outcome, Purpose, Turn};
use crate::blocking::{self, discard};
use crate::check::{Difference, DifferingKey, Fault};
use crate::machine::{Local, Mend};

const TURN_BYTES: usize = 1 << 20;

/// `L` is the type of a leader's id.
pub(crate) struct Conversations<L>(Mutex<HashMap<ConversationId, Conversation<L>>>);

struct Conversation<L> {
    leader: L,
    heard: Instant,
    stages: bool,
    /// Dropping it lets the state machine go on.
    pause: Option<oneshot::Sender<Mend>>,
    work: Arc<Mutex<Work>>,
}

enum Work {
    Serving(Session<Served>),
    Comparing(Session<Report>, Arc<Mutex<Difference>>),
    Staging(Session<Staged>),
    Staged(Staged),
    Over,
}

impl<L> Conversations<L> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(crate) async fn open(
        &self,
        local: &Local,
        id: ConversationId,
        leader: L,
        purpose: Purpose,
    ) -> Result<(), Failure> {
        let held = async |index| local.held(index, Duration::ZERO).await.ok_or(Failure::Behind);
        let work = match purpose {
            Purpose::Serve { index } => {
                let read_only = ServeOptions::default().read_only(true);
                Work::Serving(Session::serve(&held(index).await?.0, &read_only))
            }
            Purpose::Compare { index, max_keys } => comparing(&held(index).await?.0, max_keys),
            Purpose::CatchUp | Purpose::Mend { .. } => {
                self.end_staging().await?;
                // The log may rightly have deleted any share of the records.
                Work::Staging(Session::stage(&local.replica, &SyncOptions::default().force(true)))
            }
        };
        let pause =
            if let Purpose::Mend { after } = purpose { Some(local.pause(after)) } else { None };
        let (stages, work) = (matches!(work, Work::Staging(_)), Arc::new(Mutex::new(work)));
        let conversation = Conversation { leader, heard: Instant::now(), stages, pause, work };
        self.0.lock().insert(id, conversation);
        Ok(())
    }

    /// A replica stages one snapshot at a time, and the leader has given up any earlier one.
    async fn end_staging(&self) -> io::Result<()> {
        let ended: Vec<_> =
            self.0.lock().extract_if(|_, one| one.stages).map(|(_, one)| one.work).collect();
        blocking::run(move || {
            ended.iter().for_each(|work| *work.lock() = Work::Over);
            Ok(())
        })
        .await
    }

    pub(crate) async fn talk(&self, id: ConversationId, input: Vec<u8>) -> Result<Turn, Failure> {
        let work = self.hear(id)?;
        Ok(blocking::run(move || work.lock().talk(&input)).await?)
    }

    fn hear(&self, id: ConversationId) -> Result<Arc<Mutex<Work>>, Failure> {
        let mut all = self.0.lock();
        let conversation = all.get_mut(&id).ok_or(Failure::Cut)?;
        conversation.heard = Instant::now();
        Ok(Arc::clone(&conversation.work))
    }

    /// Ends a conversation that has staged a snapshot, and gives that with its pause.
    pub(crate) fn finish(
        &self,
        id: ConversationId,
    ) -> Result<(Staged, Option<oneshot::Sender<Mend>>), Failure> {
        let Conversation { pause, work, .. } = self.0.lock().remove(&id).ok_or(Failure::Cut)?;
        match work.try_lock().map(|mut work| std::mem::replace(&mut *work, Work::Over)) {
            Some(Work::Staged(staged)) => Ok((staged, pause)),
            other => {
                discard(other);
                Err(Failure::Other("nothing has been staged".into()))
            }
        }
    }

    pub(crate) fn close(&self, id: ConversationId) {
        self.0.lock().remove(&id).into_iter().for_each(|one| discard(one.work));
    }

    /// Ends those that have been silent for so long, and those whose leader is past.
    pub(crate) fn expire(&self, silence: Duration, is_past: impl Fn(&L) -> bool) {
        let mut all = self.0.lock();
        let ended = all.extract_if(|_, one| one.heard.elapsed() >= silence || is_past(&one.leader));
        ended.for_each(|(_, one)| discard(one.work));
    }
}

fn comparing(snapshot: &Snapshot, max_keys: usize) -> Work {
    let difference = Arc::new(Mutex::new(Difference::default()));
    let found = Arc::clone(&difference);
    let note = move |notice: &Notice<'_>| {
        let fault = match notice.kind() {
            NoticeKind::OnlyLocal => Fault::Extra,
            NoticeKind::OnlyPeer => Fault::Missing,
            NoticeKind::Changed => Fault::Changed,
            _ => return,
        };
        let mut found = found.lock();
        found.count += 1;
        if found.keys.len() < max_keys {
            let (collection, key) = (notice.collection().to_owned(), notice.key().to_vec());
            found.keys.push(DifferingKey { collection, key, fault });
        }
    };
    let options = SyncOptions::default().direction(Direction::Pull).mirror(true).dry_run(true);
    Work::Comparing(Session::sync(snapshot, &options.on_notice(note)), difference)
}

impl Work {
    fn talk(&mut self, input: &[u8]) -> io::Result<Turn> {
        let mut output = Vec::new();
        let outcome = match self {
            Self::Serving(session) => step(session, input, &mut output)?.map(|_| Outcome::Served),
            Self::Comparing(session, difference) => step(session, input, &mut output)?
                .map(|_| Outcome::Compared(std::mem::take(&mut *difference.lock()))),
            Self::Staging(session) => step(session, input, &mut output)?.map(|staged| {
                let records = staged.report().repaired();
                *self = Self::Staged(staged);
                Outcome::Staged { records }
            }),
            Self::Staged(_) | Self::Over => None,
        };
        if matches!(outcome, Some(Outcome::Served | Outcome::Compared(_))) {
            *self = Self::Over;
        }
        Ok(Turn { output: output.into(), outcome })
    }
}

/// Works until the session needs input, has filled a turn, or is done.
fn step<T>(session: &mut Session<T>, input: &[u8], output: &mut Vec<u8>) -> io::Result<Option<T>> {
    session.handle_input(input);
    while output.len() < TURN_BYTES {
        match session.step()? {
            Step::Send(bytes) => output.extend(bytes),
            Step::Receive(_) => break,
            Step::Done(outcome) => return Ok(Some(outcome)),
        }
    }
    Ok(None)
}
