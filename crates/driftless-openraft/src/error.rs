//! Why a check, a transfer or one node's part in them failed.

use std::io;

/// The result of an [`Agent`](crate::Agent)'s work.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. None leaves a node's state half changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Only the leader checks and mends.
    #[error("this node is not the leader")]
    NotLeader,
    /// The work was given up, and is for the new leader to do.
    #[error("the leader has changed")]
    LeaderChanged,
    /// The check's log entry was not applied within the [patience](crate::Options::patience).
    #[error("the check was not committed in time; too few nodes may be up")]
    NoQuorum,
    /// Nodes differ, and nothing shows which are right, so none was copied.
    #[error("the nodes differ, and no majority shows which are right; name the one to mend from")]
    Disputed,
    /// A check has found that the node to copy from differs from the majority.
    #[error("node {node} differs from the majority, so it is not copied")]
    Outvoted {
        /// Its id.
        node: String,
    },
    /// A call to a node failed, or got no answer in time.
    #[error("node {node} cannot be reached: {cause}")]
    Unreachable {
        /// Its id.
        node: String,
        /// What the transport said.
        #[source]
        cause: io::Error,
    },
    /// A node has yet to apply the check's entry, or has restarted or taken a snapshot since.
    #[error("node {node} is not at the check's place in the log")]
    Behind {
        /// Its id.
        node: String,
    },
    /// A node has restarted or given up in the middle of a transfer or a comparison.
    #[error("the conversation with node {node} was cut")]
    Cut {
        /// Its id.
        node: String,
    },
    /// A node's replica could not do its part.
    #[error("node {node} failed: {reason}")]
    Failed {
        /// Its id.
        node: String,
        /// Its own words.
        reason: String,
    },
    /// This node's agent has not been [started](crate::Agent::start), or its Raft has shut down.
    #[error("this node is not running")]
    Stopped,
}

impl Error {
    /// One word for the variant, as the metrics have it.
    pub(crate) fn label(&self) -> &'static str {
        match self {
            Self::NotLeader | Self::LeaderChanged => "leader_changed",
            Self::NoQuorum => "no_quorum",
            Self::Disputed | Self::Outvoted { .. } => "refused",
            Self::Unreachable { .. } | Self::Behind { .. } | Self::Cut { .. } => "cut",
            Self::Failed { .. } | Self::Stopped => "failed",
        }
    }
}
