//! All of Raft's messages over an agent's transport, for an application that has no network yet.

use openraft::alias::{SnapshotOf, VoteOf};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{RaftNetworkFactory, RaftNetworkV2};

use crate::agent::Agent;
use crate::machine::SnapshotData;
use crate::peer::{Member, Request};
use crate::types::Types;

/// The way to one other node, as an [`Agent`] gives it to openraft.
#[derive(Debug)]
pub struct Link<C: Types> {
    agent: Agent<C>,
    to: Member<C>,
}

impl<C: Types> RaftNetworkFactory<C> for Agent<C> {
    type Network = Link<C>;

    async fn new_client(&mut self, id: C::NodeId, node: &C::Node) -> Link<C> {
        Link { agent: self.clone(), to: Member { id, node: node.clone() } }
    }
}

impl<C: Types> RaftNetworkV2<C> for Link<C> {
    type SnapshotData = SnapshotData;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<C>,
        option: RPCOption,
    ) -> Result<AppendEntriesResponse<C>, RPCError<C>> {
        Ok(self.agent.call(&self.to, Request::Append(request), option.hard_ttl()).await?)
    }

    async fn vote(
        &mut self,
        request: VoteRequest<C>,
        option: RPCOption,
    ) -> Result<VoteResponse<C>, RPCError<C>> {
        Ok(self.agent.call(&self.to, Request::Vote(request), option.hard_ttl()).await?)
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<C>,
        option: RPCOption,
    ) -> Result<VoteResponse<C>, RPCError<C>> {
        Ok(self.agent.call(&self.to, Request::PreVote(request), option.hard_ttl()).await?)
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<C>,
        option: RPCOption,
    ) -> Result<TransferLeaderResponse<C>, RPCError<C>> {
        Ok(self.agent.call(&self.to, Request::TransferLeader(request), option.hard_ttl()).await?)
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<C>,
        snapshot: SnapshotOf<C, SnapshotData>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<C>, StreamingError<C>> {
        self.agent.send_snapshot((&self.to.id, &self.to.node), vote, snapshot, cancel).await
    }
}
