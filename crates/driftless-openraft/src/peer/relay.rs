//! The leader's side of a sync between two nodes, of which it need not be one. It carries their
//! turns, so nodes call only as Raft has them call, and no call lasts as long as a transfer.

use std::sync::Arc;

use openraft::alias::{LeaderIdOf, VoteOf};
use openraft::raft::SnapshotResponse;
use serde_bytes::ByteBuf;

use super::message::{ConversationId, Outcome, Purpose, Request, Turn};
use super::{Member, Peers};
use crate::error::{Error, Result};
use crate::machine::Standing;
use crate::types::Types;

/// One node's end of such a sync. Dropping it closes that.
pub(crate) struct End<C: Types> {
    pub member: Member<C>,
    id: ConversationId,
    peers: Arc<Peers<C>>,
}

impl<C: Types> End<C> {
    pub(crate) async fn open(
        peers: &Arc<Peers<C>>,
        member: &Member<C>,
        leader: &LeaderIdOf<C>,
        purpose: Purpose,
    ) -> Result<Self> {
        let id = ConversationId::draw();
        // Before the call, which may take effect even if it fails.
        let end = Self { member: member.clone(), id, peers: Arc::clone(peers) };
        end.call::<()>(Request::Open { id, leader: leader.clone(), purpose }).await?;
        Ok(end)
    }

    /// Runs the sync that this end starts, and gives its outcome and its bytes.
    pub(crate) async fn run_against(&self, server: &Self) -> Result<(Outcome, u64)> {
        let (mut input, mut bytes) = (ByteBuf::new(), 0);
        loop {
            let Turn { output, outcome } = self.talk(input).await?;
            bytes += output.len() as u64;
            if let Some(outcome) = outcome {
                // The server needs no goodbye: it has only read.
                return Ok((outcome, bytes));
            }
            let has_spoken = !output.is_empty();
            input = server.talk(output).await?.output;
            bytes += input.len() as u64;
            if input.is_empty() && !has_spoken {
                return Err(Error::Cut { node: self.member.id.to_string() });
            }
        }
    }

    pub(crate) async fn install(
        &self,
        vote: VoteOf<C>,
        standing: Standing,
    ) -> Result<Option<SnapshotResponse<C>>> {
        self.call(Request::Install { id: self.id, vote, standing }).await
    }

    /// For an answer of the wrong kind.
    pub(crate) fn confused(&self) -> Error {
        Error::Failed { node: self.member.id.to_string(), reason: "it answered out of turn".into() }
    }

    async fn talk(&self, input: ByteBuf) -> Result<Turn> {
        self.call(Request::Talk { id: self.id, input }).await
    }

    async fn call<T: serde::de::DeserializeOwned>(&self, request: Request<C>) -> Result<T> {
        self.peers.call(&self.member, request, self.peers.timeout).await
    }
}

impl<C: Types> Drop for End<C> {
    fn drop(&mut self) {
        self.peers.tell(self.member.clone(), Request::Close { id: self.id });
    }
}
