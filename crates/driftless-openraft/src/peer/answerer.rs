//! Answers the requests of the leader's agent, which may be this node's own.

use std::sync::Arc;
use std::time::Duration;

use driftless::Staged;
use openraft::alias::{LeaderIdOf, VoteOf};
use openraft::raft::SnapshotResponse;
use openraft::vote::{RaftLeaderId, RaftVote};
use parking_lot::RwLock;
use tokio::sync::oneshot;

use super::conversations::Conversations;
use super::message::{ConversationId, Failure, Request, decode, encode_answer};
use crate::blocking::{self, discard};
use crate::check::{Answer, Digest};
use crate::machine::{Applied, Contents, Local, Mend, SnapshotData, Standing};
use crate::types::{Raft, Types};

pub(crate) struct Answerer<C: Types> {
    pub local: Arc<Local>,
    /// Set while it runs. It holds the agent through its network, so this must not outlast that.
    raft: RwLock<Option<Raft<C>>>,
    conversations: Conversations<LeaderIdOf<C>>,
}

impl<C: Types> Answerer<C> {
    pub(crate) fn new(local: Arc<Local>) -> Self {
        Self { local, raft: RwLock::new(None), conversations: Conversations::new() }
    }

    pub(crate) fn raft(&self) -> Option<Raft<C>> {
        self.raft.read().clone()
    }

    pub(crate) fn is(&self, id: &C::NodeId) -> bool {
        self.raft.read().as_ref().is_some_and(|raft| raft.node_id() == id)
    }

    /// Gives whether it was stopped.
    pub(crate) fn start(&self, raft: &Raft<C>) -> bool {
        self.raft.write().replace(raft.clone()).is_none()
    }

    pub(crate) fn stop(&self) {
        self.raft.write().take();
        self.local.expire(Duration::ZERO);
        self.conversations.expire(Duration::ZERO, |_| true);
    }

    /// Lets go of what was held for a leader that has fallen silent or has been replaced.
    pub(crate) fn expire(&self, silence: Duration, leader: &LeaderIdOf<C>) {
        self.local.expire(silence);
        self.conversations.expire(silence, |theirs| theirs < leader);
    }

    pub(crate) async fn answer(&self, request: &[u8]) -> Vec<u8> {
        self.try_answer(request).await.unwrap_or_else(|failure| encode_answer::<()>(Err(failure)))
    }

    async fn try_answer(&self, request: &[u8]) -> Result<Vec<u8>, Failure> {
        let (request, raft) =
            (decode::<Request<C>>(request)?, self.raft().ok_or(Failure::Stopped)?);
        let Self { local, conversations, .. } = self;
        let done = || encode_answer(Ok(()));
        Ok(match request {
            Request::Ping => done(),
            Request::Answer { index, patience_millis } => encode_answer(
                self.answer_check(index, Duration::from_millis(patience_millis)).await,
            ),
            Request::Conclude { index, standing } => {
                local.conclude(index, standing);
                done()
            }
            Request::Open { id, leader, purpose } => {
                encode_answer(conversations.open(local, id, leader, purpose).await)
            }
            Request::Talk { id, input } => {
                encode_answer(conversations.talk(id, input.into_vec()).await)
            }
            Request::Install { id, vote, standing } => {
                encode_answer(self.install(&raft, id, vote, standing).await)
            }
            Request::Close { id } => {
                conversations.close(id);
                done()
            }
            Request::Append(request) => {
                encode_answer(raft.append_entries(request).await.map_err(stopped))
            }
            Request::Vote(request) => encode_answer(raft.vote(request).await.map_err(stopped)),
            Request::PreVote(request) => {
                encode_answer(raft.pre_vote(request).await.map_err(stopped))
            }
            Request::TransferLeader(request) => {
                encode_answer(raft.handle_transfer_leader(request).await.map_err(stopped))
            }
        })
    }

    async fn answer_check(&self, index: u64, patience: Duration) -> Result<Answer, Failure> {
        let (snapshot, standing) = self.local.held(index, patience).await.ok_or(Failure::Behind)?;
        Ok(Answer { digest: blocking::run(move || Digest::of(&snapshot)).await?, standing })
    }

    async fn install(
        &self,
        raft: &Raft<C>,
        id: ConversationId,
        vote: VoteOf<C>,
        standing: Standing,
    ) -> Result<Option<SnapshotResponse<C>>, Failure> {
        let (staged, pause) = self.conversations.finish(id)?;
        if let Some(pause) = pause {
            return mend(pause, staged, standing).await.map(|()| None);
        }
        let applied = Applied::<C>::decode(staged.report().log_index());
        let (snapshot, meta) =
            (SnapshotData::new(Contents::Staged(staged.into(), standing)), applied?.meta);
        // The sender may have applied a later leader's entries, on which openraft would panic.
        let sender = vote.leader_id().to_committed();
        if meta.last_log_id.as_ref().is_some_and(|last| *last.committed_leader_id() > sender) {
            return Err(Failure::LeaderChanged);
        }
        let snapshot = openraft::Snapshot { meta, snapshot };
        raft.install_full_snapshot(vote, snapshot).await.map(Some).map_err(stopped)
    }
}

async fn mend(
    pause: oneshot::Sender<Mend>,
    staged: Staged,
    standing: Standing,
) -> Result<(), Failure> {
    let (done, outcome) = oneshot::channel();
    pause.send(Mend { staged, standing, done }).unwrap_or_else(discard);
    Ok(outcome.await.map_err(|_| Failure::Cut)??)
}

/// openraft fails such a call only when it has stopped.
fn stopped<E>(_: E) -> Failure {
    Failure::Stopped
}
