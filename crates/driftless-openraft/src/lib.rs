//! Proves the nodes of an [openraft] cluster equal, and sends snapshots that carry only what
//! differs. Consensus, membership and the log stay openraft's, and yours.
//!
//! | type | job |
//! |---|---|
//! | [`Application`] | yours: writes a run of commands to the database |
//! | [`StateMachine`] | openraft's state machine around that: applied state and snapshots |
//! | [`Agent`] | checks the cluster, mends nodes and sends snapshots. It can also be the whole network |
//! | [`Transport`] | carries the agents' messages: one call of yours, or our TCP and TLS |
//!
//! `docs/raft.md` puts them together, and the example `raft_kv` is a whole node. It runs on
//! tokio, and every call into the engine on its blocking pool.

mod agent;
mod blocking;
mod check;
mod error;
mod event;
mod machine;
mod network;
mod peer;
mod types;

pub use agent::{Agent, Options};
pub use check::{Check, Difference, DifferingKey, Fault, Finding, Verdict};
pub use error::{Error, Result};
pub use event::{Event, Reason, Transfer};
pub use machine::{Application, SnapshotBuilder, SnapshotData, StateMachine};
pub use network::Link;
pub use openraft;
#[cfg(feature = "net")]
pub use peer::Addressed;
pub use peer::Transport;
pub use types::{CommandEntry, Raft, Types};
