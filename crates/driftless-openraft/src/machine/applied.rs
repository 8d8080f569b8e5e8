//! What openraft must know of a state machine after a restart. It is the bytes of the replica's
//! log index, and so is stored with each batch and travels with each snapshot.

use std::io;

use driftless::LogIndex;
use openraft::RaftTypeConfig;
use openraft::alias::SnapshotMetaOf;
use serde::{Deserialize, Serialize};

const FORMAT: &[u8] = b"raft\x01";

/// How much a node's state counts when nodes differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    /// It applied the log itself, or a majority has confirmed its state since it was copied.
    #[default]
    Witness,
    /// It took a snapshot that no majority had confirmed, so it says nothing that its source does not.
    Copy,
    /// A check found that it differs from the majority.
    Odd,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Applied<C: RaftTypeConfig> {
    pub meta: SnapshotMetaOf<C>,
    pub standing: Standing,
}

impl<C: RaftTypeConfig> Applied<C> {
    pub(crate) fn decode(index: Option<&LogIndex>) -> io::Result<Self> {
        let Some(index) = index else {
            return Ok(Self { meta: Default::default(), standing: Standing::default() });
        };
        let invalid = |why: &dyn std::fmt::Display| {
            let number = index.number();
            io::Error::new(io::ErrorKind::InvalidData, format!("the log index {number} {why}"))
        };
        let body = index.bytes().strip_prefix(FORMAT).ok_or_else(|| {
            invalid(&"was not written by this release of driftless-openraft, or an earlier one")
        })?;
        rmp_serde::from_slice(body)
            .map_err(|cause| invalid(&format_args!("does not fit this node's types: {cause}")))
    }

    pub(crate) fn encode(&self) -> io::Result<LogIndex> {
        let mut bytes = FORMAT.to_vec();
        // By the fields' names, so that a node's type can gain one.
        rmp_serde::encode::write_named(&mut bytes, self).map_err(io::Error::other)?;
        let number = self.meta.last_log_id.as_ref().map_or(0, |id| id.index());
        Ok(LogIndex::new(number).with_bytes(bytes))
    }
}
