//! Asking every node for its state at one entry, and what follows from the answers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;

use crate::check::{Answer, Digest, Ruling};
use crate::error::{Error, Result};
use crate::machine::Standing;
use crate::peer::{Member, Peers, Request};
use crate::types::Types;

/// The nodes, each with whether it votes.
pub(super) type Roll<C> = Vec<(Member<C>, bool)>;

/// Whose answers a poll waits for.
pub(super) enum Need<'a, C: Types> {
    All,
    /// Enough to confirm a state, without this node, which is behind the log.
    SourceFor(&'a C::NodeId),
    /// Enough to confirm a state, and these nodes.
    SourceAnd(Vec<C::NodeId>),
}

/// The nodes hold their snapshots of the entry until this is concluded or dropped.
pub(super) struct Poll<C: Types> {
    pub index: u64,
    roll: Roll<C>,
    answers: BTreeMap<C::NodeId, Answer>,
    pub failures: BTreeMap<C::NodeId, Error>,
    is_concluded: bool,
    peers: Arc<Peers<C>>,
}

impl<C: Types> Poll<C> {
    pub(super) fn new(peers: &Arc<Peers<C>>, roll: Roll<C>, index: u64) -> Self {
        let (answers, failures, peers) = (BTreeMap::new(), BTreeMap::new(), Arc::clone(peers));
        Self { index, roll, answers, failures, is_concluded: false, peers }
    }

    /// Asks the nodes, until all that are needed have answered or failed.
    pub(super) async fn ask(&mut self, patience: Duration, need: Need<'_, C>) {
        let (peers, index) = (Arc::clone(&self.peers), self.index);
        let patience_millis = patience.as_millis().try_into().unwrap_or(u64::MAX);
        let ask = async |member: Member<C>| {
            let request = Request::Answer { index, patience_millis };
            // A node that is behind is to say so before it is taken for unreachable.
            let answer = peers.call(&member, request, patience.saturating_mul(2)).await;
            (member.id, answer)
        };
        let mut calls = FuturesUnordered::new();
        for (member, _) in &self.roll {
            if !matches!(need, Need::SourceFor(behind) if member.id == *behind) {
                calls.push(ask(member.clone()));
            }
        }
        while let Some((id, answer)) = calls.next().await {
            match answer {
                Ok(answer) => _ = self.answers.insert(id, answer),
                Err(error) => _ = self.failures.insert(id, error),
            }
            if self.meets(&need) {
                return;
            }
        }
    }

    fn meets(&self, need: &Need<'_, C>) -> bool {
        let is_heard = |id| self.answers.contains_key(id) || self.failures.contains_key(id);
        let is_confirmed = self.ruling().confirmed().is_some();
        match need {
            Need::All => false,
            Need::SourceFor(_) => is_confirmed,
            Need::SourceAnd(ids) => is_confirmed && ids.iter().all(is_heard),
        }
    }

    pub(super) fn ruling(&self) -> Ruling {
        let voters = self.roll.iter().filter(|(_, votes)| *votes);
        let answers = voters.map(|(member, _)| self.answers.get(&member.id).copied());
        Ruling::of(&answers.collect::<Vec<_>>())
    }

    /// The nodes that answered.
    pub(super) fn answers(&self) -> impl Iterator<Item = (&Member<C>, Digest)> {
        self.roll
            .iter()
            .filter_map(|(member, _)| Some((member, self.answers.get(&member.id)?.digest)))
    }

    /// The nodes that answered with another state than this.
    pub(super) fn differing_from(&self, digest: Digest) -> Vec<Member<C>> {
        self.answers().filter(|&(_, own)| own != digest).map(|(member, _)| member.clone()).collect()
    }

    /// The state with which the others are compared: the right one, or else the commonest.
    pub(super) fn reference(&self) -> Option<Digest> {
        if let Ruling::Confirmed(digest) | Ruling::Undisputed(digest) = self.ruling() {
            return Some(digest);
        }
        self.answers().map(|(_, digest)| digest).min_by_key(|&one| self.differing_from(one).len())
    }

    /// A node that holds this state: this one if it can be, which spares the bytes a hop.
    pub(super) fn holder_of(&self, digest: Digest) -> &Member<C> {
        let holders = self.answers().filter(|&(_, own)| own == digest).map(|(member, _)| member);
        holders
            .min_by_key(|member| !self.peers.own.is(&member.id))
            .expect("it is some node's answer")
    }

    /// The state to mend with: that of the `chosen` node, unless a majority denies it.
    pub(super) fn state_to_copy(&mut self, chosen: Option<&C::NodeId>) -> Result<Digest> {
        let confirmed = self.ruling().confirmed();
        let Some(chosen) = chosen else { return confirmed.ok_or(Error::Disputed) };
        let Some(answer) = self.answers.get(chosen) else {
            let unknown =
                || Error::Failed { node: chosen.to_string(), reason: "it is no member".into() };
            return Err(self.failures.remove(chosen).unwrap_or_else(unknown));
        };
        if confirmed.is_some_and(|digest| digest != answer.digest) {
            return Err(Error::Outvoted { node: chosen.to_string() });
        }
        Ok(answer.digest)
    }

    /// Tells each node what the poll has shown of it, and waits for those that had answered.
    pub(super) async fn conclude(&mut self, patience: Duration) {
        let mut calls = Vec::new();
        for (member, request) in self.conclusions() {
            if self.answers.contains_key(&member.id) {
                let peers = &self.peers;
                calls.push(async move { peers.call::<()>(&member, request, patience).await });
            } else {
                self.peers.tell(member, request);
            }
        }
        join_all(calls).await;
    }

    fn conclusions(&mut self) -> Vec<(Member<C>, Request<C>)> {
        if std::mem::replace(&mut self.is_concluded, true) {
            return Vec::new();
        }
        let confirmed = self.ruling().confirmed();
        let conclusion = |(member, _): &(Member<C>, bool)| {
            let agrees =
                self.answers.get(&member.id).zip(confirmed).map(|(own, right)| own.digest == right);
            let standing =
                agrees.map(|agrees| if agrees { Standing::Witness } else { Standing::Odd });
            (member.clone(), Request::Conclude { index: self.index, standing })
        };
        self.roll.iter().map(conclusion).collect()
    }
}

impl<C: Types> Drop for Poll<C> {
    fn drop(&mut self) {
        self.conclusions()
            .into_iter()
            .for_each(|(member, request)| self.peers.tell(member, request));
    }
}
