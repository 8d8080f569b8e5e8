//! What agents say to each other: a tag with the protocol's version, and MessagePack with named
//! fields. Only the leader makes requests. An answer is a `Result` with a [`Failure`].

use std::io;

use openraft::RaftTypeConfig;
use openraft::alias::{LeaderIdOf, VoteOf};
use openraft::raft::{AppendEntriesRequest, TransferLeaderRequest, VoteRequest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::check::Difference;
use crate::error::Error;
use crate::machine::Standing;

const TAG: &[u8] = b"raft\x01";

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) enum Request<C: RaftTypeConfig> {
    Ping,
    /// Asks for the node's `Answer` at a check's entry, for which it waits so long.
    Answer {
        index: u64,
        patience_millis: u64,
    },
    /// Ends a check, and says what it has shown of the node.
    Conclude {
        index: u64,
        standing: Option<Standing>,
    },
    Open {
        id: ConversationId,
        leader: LeaderIdOf<C>,
        purpose: Purpose,
    },
    /// Brings what the other end has said, and asks for a [`Turn`].
    Talk {
        id: ConversationId,
        input: ByteBuf,
    },
    /// Installs what a conversation has staged. Unless it is a mend, a `SnapshotResponse` answers.
    Install {
        id: ConversationId,
        vote: VoteOf<C>,
        standing: Standing,
    },
    Close {
        id: ConversationId,
    },
    Append(AppendEntriesRequest<C>),
    Vote(VoteRequest<C>),
    PreVote(VoteRequest<C>),
    TransferLeader(TransferLeaderRequest<C>),
}

/// Drawn at random, so that one from before a restart names nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ConversationId(u64);

impl ConversationId {
    pub(crate) fn draw() -> Self {
        Self(fastrand::u64(..))
    }
}

/// A node's part in a sync whose bytes the leader carries.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// It serves the snapshot of a check.
    Serve { index: u64 },
    /// It names the keys in which its own snapshot differs.
    Compare { index: u64, max_keys: usize },
    /// It stages the other's snapshot, for openraft to install.
    CatchUp,
    /// It pauses at the first check after this index, and stages the other's snapshot of that.
    Mend { after: u64 },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Turn {
    pub output: ByteBuf,
    pub outcome: Option<Outcome>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Outcome {
    Served,
    Compared(Difference),
    Staged { records: u64 },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Failure {
    Behind,
    /// The conversation is unknown.
    Cut,
    LeaderChanged,
    Stopped,
    Other(String),
}

impl Failure {
    pub(crate) fn on(self, node: String) -> Error {
        match self {
            Self::Behind => Error::Behind { node },
            Self::Cut => Error::Cut { node },
            Self::LeaderChanged => Error::LeaderChanged,
            Self::Stopped => {
                Error::Unreachable { node, cause: io::Error::other("its Raft is not running") }
            }
            Self::Other(reason) => Error::Failed { node, reason },
        }
    }
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        Self::Other(cause.to_string())
    }
}

pub(crate) fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut bytes = TAG.to_vec();
    rmp_serde::encode::write_named(&mut bytes, message).map_err(io::Error::other)?;
    Ok(bytes)
}

pub(crate) fn encode_answer<T: Serialize>(answer: Result<T, Failure>) -> Vec<u8> {
    let failure = |cause: io::Error| encode(&Err::<(), _>(Failure::from(cause)));
    encode(&answer).or_else(failure).expect("a failure is plain text")
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Failure> {
    let foreign = || Failure::Other("a message is not of version 1 of driftless-openraft".into());
    rmp_serde::from_slice(bytes.strip_prefix(TAG).ok_or_else(foreign)?)
        .map_err(|cause| Failure::Other(format!("a message cannot be read: {cause}")))
}
