//! One piece of work of the leader's, which ends if it ceases to lead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use openraft::alias::VoteOf;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, ForwardReason, RaftError};
use openraft::raft::SnapshotResponse;
use openraft::vote::RaftVote;
use tokio::sync::MutexGuard;

use super::Shared;
use super::poll::{Need, Poll, Roll};
use crate::error::{Error, Result};
use crate::event::{Reason, Transfer};
use crate::machine::Standing;
use crate::peer::{End, Member, Outcome, Peers, Purpose};
use crate::types::{Raft, Types};

const METRICS_LAG: Duration = Duration::from_secs(1);

pub(super) struct Leader<'a, C: Types> {
    pub shared: &'a Shared<C>,
    pub peers: &'a Arc<Peers<C>>,
    pub raft: Raft<C>,
    pub vote: VoteOf<C>,
    pub began: Instant,
}

/// A snapshot that some node holds, to be copied.
pub(super) struct Source<C: Types> {
    pub member: Member<C>,
    pub index: u64,
    pub is_confirmed: bool,
}

impl<'a, C: Types> Leader<'a, C> {
    /// With the vote by which this node leads now.
    pub(super) fn now(shared: &'a Shared<C>) -> Result<Self> {
        let raft = shared.peers.own.raft().ok_or(Error::Stopped)?;
        let metrics = raft.server_metrics().borrow_watched().clone();
        if !metrics.state.is_leader() {
            return Err(Error::NotLeader);
        }
        Self::by(shared, metrics.vote)
    }

    pub(super) fn by(shared: &'a Shared<C>, vote: VoteOf<C>) -> Result<Self> {
        let raft = shared.peers.own.raft().ok_or(Error::Stopped)?;
        Ok(Self { shared, peers: &shared.peers, raft, vote, began: Instant::now() })
    }

    /// Runs `work` until another node leads. That is also the reason given if it fails by then.
    pub(super) async fn while_leading<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut metrics = self.raft.server_metrics();
        let is_replaced =
            || self.raft.server_metrics().borrow_watched().vote.leader_id() > self.vote.leader_id();
        let replaced = async {
            while !is_replaced() {
                metrics.changed().await.map_err(|_| Error::Stopped)?;
            }
            Err(Error::LeaderChanged)
        };
        tokio::select! {
            biased;
            done = work => done.map_err(|error| if is_replaced() { Error::LeaderChanged } else { error }),
            failed = replaced => failed,
        }
    }

    /// openraft cancels a transfer when the leader or the membership changes, and shows which a
    /// moment later.
    pub(super) async fn why_cancelled(&self, node: &C::NodeId) -> Error {
        let replaced = self.while_leading(std::future::pending::<Result<()>>());
        match tokio::time::timeout(METRICS_LAG, replaced).await {
            Ok(Err(error)) => error,
            _ => Error::Cut { node: node.to_string() },
        }
    }

    pub(super) fn roll(&self) -> Roll<C> {
        let stored = Arc::clone(&self.raft.server_metrics().borrow_watched().membership_config);
        let votes = |id: &C::NodeId| stored.voter_ids().any(|voter| voter == *id);
        let nodes = stored.nodes();
        nodes.map(|(id, node)| (Member { id: id.clone(), node: node.clone() }, votes(id))).collect()
    }

    /// Writes the entry of a check, and asks the nodes.
    pub(super) async fn poll(
        &self,
        mut last_check: MutexGuard<'_, u64>,
        need: Need<'_, C>,
    ) -> Result<Poll<C>> {
        let patience = self.shared.options.patience;
        let written = tokio::time::timeout(patience, self.raft.write_blank()).await;
        let written = written.map_err(|_| Error::NoQuorum)?.map_err(|error| match error {
            RaftError::APIError(ClientWriteError::ForwardToLeader(forward))
                if forward.reason == ForwardReason::LeaseExpired =>
            {
                Error::NoQuorum
            }
            RaftError::APIError(_) => Error::LeaderChanged,
            RaftError::Fatal(_) => Error::Stopped,
        })?;
        *last_check = written.log_id.index();
        drop(last_check);
        let mut poll = Poll::new(self.peers, self.roll(), written.log_id.index());
        poll.ask(patience, need).await;
        Ok(poll)
    }

    pub(super) async fn open(&self, member: &Member<C>, purpose: Purpose) -> Result<End<C>> {
        End::open(self.peers, member, self.vote.leader_id(), purpose).await
    }

    /// Has `target` stage and install the snapshot of `source`.
    pub(super) async fn copy(
        &self,
        source: &Source<C>,
        target: &End<C>,
        reason: Reason,
    ) -> Result<(Transfer<C::NodeId>, Option<SnapshotResponse<C>>)> {
        let &Source { ref member, index, is_confirmed } = source;
        let server = self.open(member, Purpose::Serve { index }).await?;
        let (Outcome::Staged { records }, bytes) = target.run_against(&server).await? else {
            return Err(target.confused());
        };
        drop(server);
        let standing = if is_confirmed { Standing::Witness } else { Standing::Copy };
        let response = target.install(self.vote.clone(), standing).await?;
        let (node, source, elapsed) =
            (target.member.id.clone(), member.id.clone(), self.began.elapsed());
        let transfer = Transfer {
            node,
            source,
            reason,
            log_index: index,
            is_confirmed,
            records,
            bytes,
            elapsed,
        };
        Ok((transfer, response))
    }
}
