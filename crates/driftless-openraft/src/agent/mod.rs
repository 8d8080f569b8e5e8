//! The part of a node that speaks to the others: checks, mends and snapshots.

mod catching_up;
mod checking;
mod leader;
mod mending;
mod options;
mod poll;
mod upkeep;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use openraft::LogIdOptionExt;
use openraft::alias::{SnapshotOf, VoteOf};
use openraft::errors::{ReplicationClosed, StreamingError, Unreachable};
use openraft::raft::SnapshotResponse;
use serde::de::DeserializeOwned;

use self::leader::Leader;
pub use self::options::Options;
use crate::check::{Check, Finding};
use crate::error::{Error, Result};
use crate::event::{self, Event, Reason, Transfer};
use crate::machine::{Contents, SnapshotData, Standing, StateMachine};
use crate::peer::{Member, Peers, Request, Transport};
use crate::types::{Raft, Types};

/// Checks the cluster, mends its nodes and sends its snapshots. Each node has one, and a clone is
/// another handle to it.
///
/// It is also a `RaftNetworkFactory`, which carries all of Raft's messages over the same transport.
/// A network of your own calls [`send_snapshot`](Self::send_snapshot) instead.
#[derive(Clone)]
pub struct Agent<C: Types>(Arc<Shared<C>>);

struct Shared<C: Types> {
    peers: Arc<Peers<C>>,
    options: Options<C::NodeId>,
    /// The index of the last check that this node wrote. It is held while one is written.
    last_check: tokio::sync::Mutex<u64>,
}

impl<C: Types> Agent<C> {
    /// The agent of a state machine. It does nothing until it is [started](Self::start).
    pub fn new(
        machine: &StateMachine<C>,
        transport: impl Transport<C>,
        options: Options<C::NodeId>,
    ) -> Self {
        let peers = Arc::new(Peers::new(Arc::clone(machine.local()), transport, options.timeout));
        Self(Arc::new(Shared { peers, options, last_check: tokio::sync::Mutex::new(0) }))
    }

    /// Works for the Raft that was given its state machine, until that is shut down.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn start(&self, raft: &Raft<C>) {
        if self.0.peers.own.start(raft) {
            event::describe_metrics();
            tokio::spawn(upkeep::run(Arc::clone(&self.0), raft.clone()));
        }
    }

    /// Answers a request that another node's [`Transport`] has brought. Whatever goes wrong is in
    /// the answer.
    pub fn answer(&self, request: Vec<u8>) -> BoxFuture<'static, Vec<u8>> {
        let peers = Arc::clone(&self.0.peers);
        Box::pin(async move { peers.own.answer(&request).await })
    }

    /// Compares all nodes at one new entry of the log, while writes go on. It changes no record.
    ///
    /// # Errors
    ///
    /// [`NotLeader`](Error::NotLeader), [`LeaderChanged`](Error::LeaderChanged),
    /// [`NoQuorum`](Error::NoQuorum) or [`Stopped`](Error::Stopped). A node that gives no answer is
    /// no error, but a finding.
    pub async fn check(&self) -> Result<Check<C::NodeId>> {
        Ok(checking::check(&Leader::now(&self.0)?).await?.0)
    }

    /// Checks the cluster, and makes each node that differs equal to the majority. That may be this
    /// one. Such a node applies no entry meanwhile, so while the leader is mended, clients wait.
    ///
    /// # Errors
    ///
    /// As [`check`](Self::check), [`Disputed`](Error::Disputed) if there is no majority, or the
    /// failure of one node's mend. The other nodes are still tried.
    pub async fn mend(&self) -> Result<Vec<Transfer<C::NodeId>>> {
        self.mend_with(None).await
    }

    /// Settles a dispute: as [`mend`](Self::mend), but the nodes are made equal to this one.
    ///
    /// # Errors
    ///
    /// As [`mend`](Self::mend), and [`Outvoted`](Error::Outvoted) if a majority differs from it.
    pub async fn mend_from(&self, source: &C::NodeId) -> Result<Vec<Transfer<C::NodeId>>> {
        self.mend_with(Some(source)).await
    }

    async fn mend_with(&self, chosen: Option<&C::NodeId>) -> Result<Vec<Transfer<C::NodeId>>> {
        let leader = Leader::now(&self.0)?;
        let (mut check, poll) = checking::check(&leader).await?;
        if let Some(Finding::Absent(error)) = chosen.and_then(|id| check.nodes.remove(id)) {
            return Err(error);
        }
        mending::mend(&leader, poll, chosen).await
    }

    /// Lets this node send its snapshots although a check once found that it differs. It is the way
    /// out if the nodes that were right are gone for good.
    pub fn trust_this_node(&self) {
        self.0.peers.own.local.set_standing(Standing::Witness);
    }

    /// Does the work of a network's `full_snapshot`, moving only what the node lacks.
    ///
    /// # Errors
    ///
    /// `Closed` if it is cancelled, and otherwise `Unreachable`, after which openraft tries again.
    /// The [event](Options::on_event) has the cause.
    pub async fn send_snapshot(
        &self,
        (id, node): (&C::NodeId, &C::Node),
        vote: VoteOf<C>,
        snapshot: SnapshotOf<C, SnapshotData>,
        cancel: impl Future<Output = ReplicationClosed>,
    ) -> Result<SnapshotResponse<C>, StreamingError<C>> {
        let target = Member { id: id.clone(), node: node.clone() };
        let leader = Leader::by(&self.0, vote).map_err(unreachable)?;
        // openraft keeps trying a node that is down, which is to cost no entry and is no news.
        self.call::<()>(&target, Request::Ping, Duration::ZERO).await?;
        let Contents::Taken(own) = snapshot.snapshot.into_contents() else {
            return Err(Unreachable::from_string("the snapshot is not this node's own").into());
        };
        let own = (snapshot.meta.last_log_id.index().unwrap_or_default(), own);
        let reason = Reason::Behind;
        let failed =
            |error| self.0.options.report(&Event::InstallFailed { node: id, reason, error });
        let sent = tokio::select! {
            sent = leader.while_leading(catching_up::catch_up(&leader, &target, own)) => sent,
            closed = cancel => {
                let error = leader.why_cancelled(id).await;
                self.0.options.report(&Event::InstallFailed { node: id, reason, error: &error });
                return Err(closed.into());
            }
        };
        match &sent {
            Ok((_, response)) if catching_up::is_refusal(&leader, response) => {
                failed(&Error::LeaderChanged)
            }
            Ok((transfer, _)) => self.0.options.report(&Event::Installed(transfer)),
            Err(error) => failed(error),
        }
        Ok(sent.map_err(unreachable)?.1)
    }

    /// Makes one of Raft's own calls, with at least the agent's patience.
    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        to: &Member<C>,
        request: Request<C>,
        limit: Duration,
    ) -> Result<T, Unreachable<C>> {
        self.0
            .peers
            .call(to, request, limit.max(self.0.options.patience))
            .await
            .map_err(unreachable)
    }
}

fn unreachable<C: Types>(error: Error) -> Unreachable<C> {
    Unreachable::from_string(error)
}

impl<C: Types> fmt::Debug for Agent<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").field("options", &self.0.options).finish_non_exhaustive()
    }
}
