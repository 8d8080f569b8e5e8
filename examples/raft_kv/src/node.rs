//! One node: openraft, with driftless's state machine and with its agent as the network.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use driftless_openraft::{Agent, Error, Options, Raft, StateMachine, Transport, Verdict};
use driftless_rocksdb::Tracker;
use futures_util::future::BoxFuture;
use openraft::{BasicNode, Config, ReadPolicy, SnapshotPolicy};

use crate::client::CLIENT_TAG;
use crate::{Kv, Log, Reply, Request, Result, Store};

/// What a node needs to start.
#[derive(Debug)]
pub struct Setup {
    /// Its place in `cluster`, from 1 up.
    pub id: u64,
    /// Where it keeps its log and its data.
    pub dir: PathBuf,
    /// The address of every node.
    pub cluster: Vec<String>,
    /// About how many entries the log keeps. A node that misses more needs a snapshot.
    pub log_entries: u64,
    /// See [`Store::misapply`].
    pub misapply: Option<String>,
    /// When to check and whether to mend.
    pub options: Options<u64>,
}

impl Setup {
    /// openraft's settings.
    pub fn config(&self) -> Config {
        Config {
            heartbeat_interval: 100,
            election_timeout_min: 1000,
            election_timeout_max: 2000,
            enable_pre_vote: Some(true),
            snapshot_policy: SnapshotPolicy::LogsSinceLast(self.log_entries),
            max_in_snapshot_log_to_keep: self.log_entries,
            ..Config::default()
        }
    }

    /// The nodes by their ids.
    pub fn members(&self) -> BTreeMap<u64, BasicNode> {
        (1..).zip(self.cluster.iter().map(BasicNode::new)).collect()
    }
}

/// A running node. A clone is another handle to it.
#[derive(Clone, Debug)]
pub struct Node {
    /// Takes writes.
    pub raft: Raft<Kv>,
    /// Checks and mends.
    pub agent: Agent<Kv>,
    /// Holds the data.
    pub tracker: Tracker,
}

impl Node {
    /// Starts it. Whatever comes over the transport must then be given to [`answer`](Self::answer).
    ///
    /// # Errors
    ///
    /// If its directory cannot be opened.
    pub async fn start(setup: Setup, transport: impl Transport<Kv>) -> Result<Self> {
        std::fs::create_dir_all(&setup.dir)?;
        let store =
            Store { misapply: setup.misapply.clone(), ..Store::open(&setup.dir.join("data"))? };
        let tracker = store.tracker.clone();
        let machine = StateMachine::open(tracker.replica().clone(), store)?;
        let agent = Agent::new(&machine, transport, setup.options.clone());
        let raft = start_raft(setup, agent.clone(), machine).await?;
        agent.start(&raft);
        Ok(Self { raft, agent, tracker })
    }

    /// Answers a client, or another node.
    pub fn answer(&self, message: Vec<u8>) -> BoxFuture<'static, Vec<u8>> {
        let Some(request) = message.strip_prefix(CLIENT_TAG) else {
            return self.agent.answer(message);
        };
        let (node, request) = (self.clone(), postcard::from_bytes(request));
        Box::pin(async move {
            let reply = async { node.serve(request?).await }.await;
            let reply = reply.unwrap_or_else(|error| Reply::Failed(error.to_string()));
            postcard::to_stdvec(&reply).unwrap_or_default()
        })
    }

    async fn serve(&self, request: Request) -> Result<Reply> {
        let elsewhere = |error| match error {
            Error::NotLeader | Error::LeaderChanged | Error::NoQuorum => Reply::TryAnother,
            error => Reply::Failed(error.to_string()),
        };
        Ok(match request {
            Request::Write(changes) => {
                self.raft.client_write(changes).await.map_or(Reply::TryAnother, |_| Reply::Written)
            }
            Request::Get(key) => match self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await {
                Ok(_) => {
                    Reply::Value(self.tracker.db().get(key)?.map(String::from_utf8).transpose()?)
                }
                Err(_) => Reply::TryAnother,
            },
            Request::Check => {
                self.agent.check().await.map_or_else(elsewhere, |check| Reply::Report {
                    is_well: check.verdict == Verdict::Consistent,
                    lines: vec![check.to_string()],
                })
            }
            Request::Mend { source } => {
                let mended = match source {
                    Some(source) => self.agent.mend_from(&source).await,
                    None => self.agent.mend().await,
                };
                mended.map_or_else(elsewhere, |transfers| Reply::Report {
                    is_well: true,
                    lines: transfers.iter().map(ToString::to_string).collect(),
                })
            }
        })
    }
}

fn start_raft(
    setup: Setup,
    agent: Agent<Kv>,
    machine: StateMachine<Kv>,
) -> BoxFuture<'static, Result<Raft<Kv>>> {
    Box::pin(async move {
        let (config, log) =
            (Arc::new(setup.config().validate()?), Log::open(&setup.dir.join("log"))?);
        let raft = Raft::new(setup.id, config, agent, log, machine).await?;
        // The first node founds the cluster, and the others hear of it from there.
        if setup.id == 1 && !raft.is_initialized().await? {
            raft.initialize(setup.members()).await?;
        }
        Ok(raft)
    })
}
