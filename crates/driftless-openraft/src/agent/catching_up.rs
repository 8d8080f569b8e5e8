//! Sending a snapshot to a node that is behind the log.
//!
//! If a leader that has diverged sent its own, the two could outvote the nodes that are right. So
//! a poll of the others comes first, and chooses the source. Its entry is later than the snapshot
//! that openraft meant to send, which does no harm: the node passes over the entries that it has.

use driftless::Snapshot;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use openraft::raft::SnapshotResponse;
use openraft::vote::RaftVote;

use super::leader::{Leader, Source};
use super::poll::{Need, Poll};
use crate::check::Ruling;
use crate::error::{Error, Result};
use crate::event::{Reason, Transfer};
use crate::machine::Standing;
use crate::peer::{Member, Purpose, Request};
use crate::types::Types;

/// `own` is the leader's snapshot, with the index of its last entry.
pub(super) async fn catch_up<C: Types>(
    leader: &Leader<'_, C>,
    target: &Member<C>,
    own: (u64, Snapshot),
) -> Result<(Transfer<C::NodeId>, SnapshotResponse<C>)> {
    let (source, _held) = match poll_others(leader, &target.id).await {
        Ok(mut poll) => (chosen_by(&mut poll)?, poll),
        // The cluster may need this very node to commit anything again.
        Err(Error::NoQuorum) => unconfirmed(leader, own)?,
        Err(error) => return Err(error),
    };
    let end = leader.open(target, Purpose::CatchUp).await?;
    let (transfer, response) = leader.copy(&source, &end, Reason::Behind).await?;
    Ok((transfer, response.ok_or_else(|| end.confused())?))
}

/// Whether the node refused the snapshot, since it follows a later leader.
pub(super) fn is_refusal<C: Types>(leader: &Leader<'_, C>, response: &SnapshotResponse<C>) -> bool {
    response.vote.leader_id() != leader.vote.leader_id()
}

async fn poll_others<C: Types>(leader: &Leader<'_, C>, behind: &C::NodeId) -> Result<Poll<C>> {
    let mut voters = leader.roll();
    voters.retain(|(_, votes)| *votes);
    // Asking is quicker than waiting for an entry that cannot commit.
    let (mut pings, mut needed) = (FuturesUnordered::new(), voters.len() / 2 + 1);
    for (member, _) in &voters {
        if member.id != *behind {
            pings.push(leader.peers.call::<()>(
                member,
                Request::Ping,
                leader.shared.options.patience,
            ));
        }
    }
    while needed > 0 {
        needed -= usize::from(pings.next().await.ok_or(Error::NoQuorum)?.is_ok());
    }
    drop(pings);
    leader.poll(leader.shared.last_check.lock().await, Need::SourceFor(behind)).await
}

fn chosen_by<C: Types>(poll: &mut Poll<C>) -> Result<Source<C>> {
    let (digest, is_confirmed) = match poll.ruling() {
        Ruling::Confirmed(digest) => (digest, true),
        Ruling::Undisputed(digest) => (digest, false),
        Ruling::Disputed if poll.reference().is_none() => {
            return Err(poll.failures.pop_first().map_or(Error::NoQuorum, |(_, error)| error));
        }
        Ruling::Disputed => return Err(Error::Disputed),
    };
    Ok(Source { member: poll.holder_of(digest).clone(), index: poll.index, is_confirmed })
}

fn unconfirmed<C: Types>(
    leader: &Leader<'_, C>,
    own: (u64, Snapshot),
) -> Result<(Source<C>, Poll<C>)> {
    let (id, local, (index, snapshot)) = (leader.raft.node_id(), &leader.peers.own.local, own);
    if local.standing() == Standing::Odd {
        return Err(Error::Outvoted { node: id.to_string() });
    }
    let mut alone = leader.roll();
    alone.retain(|(member, _)| member.id == *id);
    let member = alone.first().ok_or(Error::NotLeader)?.0.clone();
    local.hold(index, snapshot);
    Ok((Source { member, index, is_confirmed: false }, Poll::new(leader.peers, alone, index)))
}
