//! What clients ask, and a client that finds the leader.

use std::time::{Duration, Instant};

use driftless_net::{Caller, ConnectOptions};
use serde::{Deserialize, Serialize};

use crate::{Changes, Result};

/// Sets a client's messages apart from those of other nodes, which use the same port.
pub(crate) const CLIENT_TAG: &[u8] = b"kv";
const PATIENCE: Duration = Duration::from_secs(60);

/// A client's request.
#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Changes some keys atomically.
    Write(Changes),
    /// Reads a key.
    Get(String),
    /// Compares all nodes.
    Check,
    /// Mends those that differ.
    Mend {
        /// The node that is right, if no majority shows it.
        source: Option<u64>,
    },
}

/// A node's reply.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// A majority has the write on disk.
    Written,
    /// The key's value.
    Value(Option<String>),
    /// What a check or a mend has to say.
    Report {
        /// Whether it found or left nothing amiss.
        is_well: bool,
        /// Its words.
        lines: Vec<String>,
    },
    /// This node does not lead, or no longer does.
    TryAnother,
    /// The reason.
    Failed(String),
}

/// Asks one node after another, beginning with the last that answered.
#[derive(Debug)]
pub struct Client {
    cluster: Vec<String>,
    caller: Caller,
}

impl Client {
    /// For the nodes at these addresses.
    pub fn new(cluster: Vec<String>) -> Self {
        Self { cluster, caller: Caller::new(ConnectOptions::default().timeout(PATIENCE / 2)) }
    }

    /// Gives the leader's reply. If the leader changes meanwhile, a write may be made twice.
    ///
    /// # Errors
    ///
    /// If the leader fails, or none is found in a minute.
    pub async fn ask(&mut self, request: &Request) -> Result<Reply> {
        let (message, began) = (postcard::to_extend(request, CLIENT_TAG.to_vec())?, Instant::now());
        loop {
            let address = self.cluster.first().ok_or("the cluster has no address")?;
            let why = match self.caller.call(address, &message).await {
                Ok(reply) => match postcard::from_bytes(&reply)? {
                    Reply::TryAnother => format!("{address} does not lead"),
                    Reply::Failed(reason) => return Err(reason.into()),
                    reply => return Ok(reply),
                },
                Err(error @ driftless_net::Error::Connect { .. }) => error.to_string(),
                Err(
                    error @ (driftless_net::Error::Io(_) | driftless_net::Error::Stalled { .. }),
                ) => error.to_string(),
                Err(error) => return Err(error.into()),
            };
            if began.elapsed() > PATIENCE {
                return Err(format!("no leader was found: {why}").into());
            }
            self.cluster.rotate_left(1);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
