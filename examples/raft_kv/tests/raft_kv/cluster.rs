//! Nodes in this process, on a network that a test can cut and hold up.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use driftless_openraft::{Check, Error, Options, Transport};
use driftless_rocksdb::rocksdb::{IteratorMode, WriteBatch};
use openraft::BasicNode;
use openraft::async_runtime::WatchReceiver;
use parking_lot::Mutex;
use raft_kv::{Changes, Kv, Node, Setup};
use tempfile::TempDir;

/// Far longer than anything takes, even on a loaded machine.
pub(crate) const DEADLINE: Duration = Duration::from_secs(120);

pub(crate) enum Fate {
    Delivered,
    Lost,
    /// The request arrives, and its answer does not.
    Unanswered,
    /// Nothing more is heard of it.
    Stuck,
}

type Meddler = Box<dyn FnMut(u64, &str) -> Fate + Send>;

#[derive(Default)]
struct Network {
    nodes: BTreeMap<u64, Node>,
    down: BTreeSet<u64>,
    meddler: Option<Meddler>,
    events: Vec<String>,
}

struct Port(u64, Arc<Mutex<Network>>);

impl Transport<Kv> for Port {
    async fn call(&self, to: &u64, _: &BasicNode, request: Vec<u8>) -> io::Result<Vec<u8>> {
        let cut = || io::Error::other("the link is cut");
        // A request begins with a tag of five bytes and the name of its kind.
        let kind = request[5..].iter().skip_while(|byte| !byte.is_ascii_alphabetic());
        let kind: String =
            kind.map(|&byte| char::from(byte)).take_while(char::is_ascii_alphabetic).collect();
        let (node, fate) = {
            let network = &mut *self.1.lock();
            let is_up = !network.down.contains(to) && !network.down.contains(&self.0);
            let node = network.nodes.get(to).filter(|_| is_up).ok_or_else(cut)?.clone();
            (node, network.meddler.as_mut().map_or(Fate::Delivered, |meddle| meddle(*to, &kind)))
        };
        match fate {
            Fate::Delivered => Ok(tokio::spawn(node.answer(request)).await?),
            Fate::Lost => Err(cut()),
            Fate::Unanswered => tokio::spawn(node.answer(request))
                .await
                .map(drop)
                .map_err(Into::into)
                .and(Err(cut())),
            Fate::Stuck => std::future::pending().await,
        }
    }
}

/// Node 1 leads until a test says otherwise.
pub(crate) struct Cluster {
    network: Arc<Mutex<Network>>,
    size: u64,
    dir: TempDir,
}

impl Cluster {
    pub(crate) async fn start(size: u64) -> Self {
        Self::with(size, Options::default()).await
    }

    pub(crate) async fn with(size: u64, options: Options<u64>) -> Self {
        let cluster = Self { network: Arc::default(), size, dir: tempfile::tempdir().unwrap() };
        for id in (1..=size).rev() {
            cluster.launch(id, options.clone()).await;
        }
        cluster.await_leader(1).await;
        cluster.write(1, 0..200, "first").await;
        cluster.level(1, 1..=size).await;
        cluster
    }

    async fn launch(&self, id: u64, options: Options<u64>) {
        let network = Arc::downgrade(&self.network);
        let note = move |line| {
            network
                .upgrade()
                .into_iter()
                .for_each(|one| one.lock().events.push(String::clone(&line)))
        };
        let options = options.patience(DEADLINE / 4).on_event(move |event| note(event.to_string()));
        let (dir, cluster) =
            (self.dir.path().join(id.to_string()), vec![String::new(); self.size as usize]);
        let setup = Setup { id, dir, cluster, log_entries: 1 << 20, misapply: None, options };
        let node = Node::start(setup, Port(id, Arc::clone(&self.network))).await.unwrap();
        // A loaded machine must not change the leader.
        node.raft.runtime_config().elect(id == 1);
        self.network.lock().nodes.insert(id, node);
    }

    /// Stops a node, and starts it again from its directory.
    pub(crate) async fn restart(&self, id: u64) {
        let Node { raft, agent, tracker } = self.network.lock().nodes.remove(&id).unwrap();
        raft.shutdown().await.unwrap();
        let db = Arc::downgrade(tracker.db());
        drop((raft, agent, tracker));
        eventually("the database closes", || db.strong_count() == 0).await;
        let dir = self.dir.path().join(id.to_string());
        let is_free = || {
            raft_kv::Log::open(&dir.join("log")).is_ok()
                && raft_kv::Store::open(&dir.join("data")).is_ok()
        };
        eventually("its locks are free", is_free).await;
        self.launch(id, Options::default()).await;
    }

    pub(crate) fn node(&self, id: u64) -> Node {
        self.network.lock().nodes[&id].clone()
    }

    pub(crate) fn set_down(&self, ids: &[u64]) {
        self.network.lock().down = ids.iter().copied().collect();
    }

    /// Decides the fate of each call by its receiver and its kind.
    pub(crate) fn meddle(&self, meddler: impl FnMut(u64, &str) -> Fate + Send + 'static) {
        self.network.lock().meddler = Some(Box::new(meddler));
    }

    pub(crate) fn events(&self) -> Vec<String> {
        self.network.lock().events.clone()
    }

    /// Waits for an event that begins so, and forgets all up to it.
    pub(crate) async fn await_event(&self, start: &str) -> String {
        let find = || self.events().iter().position(|event| event.starts_with(start));
        let began = Instant::now();
        while find().is_none() {
            assert!(began.elapsed() < DEADLINE, "no {start:?} among {:#?}", self.events());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let at = find().unwrap();
        self.network.lock().events.drain(..=at).next_back().unwrap()
    }

    pub(crate) async fn await_leader(&self, id: u64) {
        let raft = self.node(id).raft;
        raft.wait(Some(DEADLINE)).current_leader(id, "it leads").await.unwrap();
        let began = Instant::now();
        while raft.client_write(Changes(Vec::new())).await.is_err() {
            assert!(began.elapsed() < DEADLINE, "node {id} commits nothing");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    pub(crate) async fn hand_lead(&self, from: u64, to: u64) {
        self.node(from).raft.runtime_config().elect(false);
        self.node(to).raft.runtime_config().elect(true);
        self.node(from).raft.trigger().transfer_leader(to).await.unwrap();
        self.await_leader(to).await;
    }

    pub(crate) async fn write(&self, leader: u64, keys: std::ops::Range<u32>, value: &str) {
        let changes =
            Changes(keys.map(|key| (format!("key {key}"), Some(value.to_owned()))).collect());
        let began = Instant::now();
        // A leader that has heard from no quorum for a while refuses writes.
        while let Err(error) = self.node(leader).raft.client_write(changes.clone()).await {
            assert!(began.elapsed() < DEADLINE, "{error}");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    pub(crate) async fn check(&self, leader: u64) -> Check<u64> {
        let began = Instant::now();
        loop {
            match self.node(leader).agent.check().await {
                Err(Error::NoQuorum) if began.elapsed() < DEADLINE => {
                    tokio::time::sleep(Duration::from_millis(10)).await
                }
                checked => return checked.unwrap(),
            }
        }
    }

    /// Waits until these nodes have applied all that the leader has.
    pub(crate) async fn level(&self, leader: u64, ids: impl IntoIterator<Item = u64>) {
        let index = self.node(leader).tracker.replica().log_index().unwrap().map(|at| at.number());
        for id in ids {
            let raft = self.node(id).raft;
            raft.wait(Some(DEADLINE)).applied_index_at_least(index, "it is level").await.unwrap();
        }
    }

    /// Has a node miss some writes, which the others then purge from their logs. It stays down.
    pub(crate) async fn leave_behind(&self, id: u64, keys: std::ops::Range<u32>, value: &str) {
        self.set_down(&[id]);
        self.write(1, keys, value).await;
        let others = || (1..=self.size).filter(|&other| other != id);
        self.level(1, others()).await;
        for raft in others().map(|other| self.node(other).raft) {
            let last = raft.metrics().borrow_watched().last_applied.unwrap();
            raft.trigger().snapshot().await.unwrap();
            raft.wait(Some(DEADLINE))
                .metrics(|now| now.snapshot >= Some(last), "a snapshot")
                .await
                .unwrap();
            raft.trigger().purge_log(last.index()).await.unwrap();
            raft.wait(Some(DEADLINE))
                .metrics(|now| now.purged >= Some(last), "a purge")
                .await
                .unwrap();
        }
    }

    /// Changes a node's state as a bug in its state machine would.
    pub(crate) fn spoil(&self, id: u64, key: &str, value: Option<&str>) {
        let mut batch = WriteBatch::default();
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        }
        self.node(id).tracker.write(batch).unwrap();
    }

    /// As RocksDB reads them, without driftless.
    pub(crate) fn rows(&self, id: u64) -> BTreeMap<String, String> {
        let text = |bytes: Box<[u8]>| String::from_utf8(bytes.into()).unwrap();
        let node = self.node(id);
        node.tracker
            .db()
            .iterator(IteratorMode::Start)
            .map(Result::unwrap)
            .map(|(key, value)| (text(key), text(value)))
            .collect()
    }

    /// Also that nothing is left pinned or staged.
    pub(crate) async fn assert_all_hold(&self, leader: u64, rows: &BTreeMap<String, String>) {
        self.level(leader, 1..=self.size).await;
        let check = self.check(leader).await.to_string();
        assert!(check.starts_with("consistent"), "{check}");
        for id in 1..=self.size {
            assert_eq!(&self.rows(id), rows, "node {id}");
            let replica = self.node(id).tracker.replica().clone();
            eventually("nothing is staged", || !replica.is_installing()).await;
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let nodes = std::mem::take(&mut self.network.lock().nodes);
        drop(nodes);
    }
}

pub(crate) async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < DEADLINE, "{what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
