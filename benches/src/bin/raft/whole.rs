//! The same store without driftless, whose snapshot is all of its rows: scanned, sent over loopback
//! as they are read, and then written in place of the old ones.

use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use driftless_benches::Outcome;
use driftless_net::{Caller, Server, ServerOptions, Stop};
use driftless_rocksdb::rocksdb::{DB, WriteBatch};
use futures_util::{Stream, TryStreamExt};
use openraft::alias::{LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf, VoteOf};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::{
    BasicNode, EntryPayload, Raft, RaftNetworkFactory, RaftNetworkV2, RaftSnapshotBuilder,
    StoredMembership,
};
use raft_kv::{Kv, Log};
use tokio::sync::mpsc;

use crate::{BEHIND, Cluster, Wire, setup};

const CHUNK_BYTES: usize = 1 << 20;

/// Each holds whole rows, as a length and a key, and a length and a value. A snapshot has none
/// until it is sent, since nothing is written meanwhile.
type Chunks = Vec<Vec<u8>>;

#[derive(Clone)]
pub(crate) struct Machine {
    db: Arc<DB>,
    meta: SnapshotMetaOf<Kv>,
}

impl RaftSnapshotBuilder<Kv> for Machine {
    type SnapshotData = Chunks;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Kv, Chunks>> {
        self.db.flush_wal(true).map_err(io::Error::other)?;
        Ok(openraft::Snapshot { meta: self.meta.clone(), snapshot: Vec::new() })
    }
}

impl RaftStateMachine<Kv> for Machine {
    type SnapshotData = Chunks;
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogIdOf<Kv>>, StoredMembershipOf<Kv>)> {
        Ok((self.meta.last_log_id, self.meta.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Kv>>> + Unpin + Send,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            let mut batch = WriteBatch::default();
            match entry.payload {
                EntryPayload::Normal(changes) => {
                    changes
                        .0
                        .into_iter()
                        .for_each(|(key, value)| batch.put(key, value.unwrap_or_default()));
                }
                EntryPayload::Membership(new) => {
                    self.meta.last_membership = StoredMembership::new(Some(entry.log_id), new);
                }
                EntryPayload::Blank => {}
            }
            self.db.write(batch).map_err(io::Error::other)?;
            self.meta.last_log_id = Some(entry.log_id);
            responder.into_iter().for_each(|responder| responder.send(()));
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMetaOf<Kv>,
        chunks: Chunks,
    ) -> io::Result<()> {
        let mut batch = WriteBatch::default();
        batch.delete_range("", "~");
        for chunk in chunks {
            let mut rest = &chunk[..];
            let mut field =
                || rest.split_off_first().and_then(|&length| rest.split_off(..usize::from(length)));
            while let Some((key, value)) = field().zip(field()) {
                batch.put(key, value);
            }
        }
        self.meta = meta.clone();
        let write = || self.db.write(batch).and_then(|()| self.db.flush_wal(true));
        tokio::task::block_in_place(write).map_err(io::Error::other)
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Kv, Chunks>>> {
        Ok(Some(self.build_snapshot().await?).filter(|one| one.meta.last_log_id.is_some()))
    }
}

/// Only the rows cross a socket. Raft's other messages are calls within the process.
#[derive(Clone)]
struct Network {
    to: u64,
    db: Arc<DB>,
    rafts: Arc<[OnceLock<Raft<Kv, Machine>>; 3]>,
    inbox: (String, Arc<Mutex<Chunks>>),
    wire: Arc<Wire>,
    done: mpsc::UnboundedSender<Duration>,
}

fn unreachable(cause: impl ToString) -> Unreachable<Kv> {
    Unreachable::from_string(cause)
}

impl Network {
    fn peer(&self) -> Result<&Raft<Kv, Machine>, Unreachable<Kv>> {
        let is_cut = self.to == BEHIND && self.wire.is_cut.load(SeqCst);
        self.rafts[self.to as usize - 1]
            .get()
            .filter(|_| !is_cut)
            .ok_or_else(|| unreachable("it is down"))
    }
}

impl RaftNetworkFactory<Kv> for Network {
    type Network = Self;

    async fn new_client(&mut self, to: u64, _: &BasicNode) -> Self {
        Self { to, ..self.clone() }
    }
}

impl RaftNetworkV2<Kv> for Network {
    type SnapshotData = Chunks;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Kv>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<Kv>, RPCError<Kv>> {
        Ok(self.peer()?.append_entries(request).await.map_err(unreachable)?)
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Kv>,
        _: RPCOption,
    ) -> Result<VoteResponse<Kv>, RPCError<Kv>> {
        Ok(self.peer()?.vote(request).await.map_err(unreachable)?)
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<Kv>,
        mut snapshot: SnapshotOf<Kv, Chunks>,
        _: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Kv>, StreamingError<Kv>> {
        let (peer, began, caller) = (self.peer()?, Instant::now(), Caller::default());
        let (db, (sender, mut chunks)) = (Arc::clone(&self.db), mpsc::channel(4));
        tokio::task::spawn_blocking(move || scan(&db, &sender));
        while let Some(chunk) = chunks.recv().await {
            caller.call(&self.inbox.0, &chunk).await.map_err(unreachable)?;
            self.wire.bytes.fetch_add(chunk.len() as u64, SeqCst);
        }
        snapshot.snapshot =
            std::mem::take(&mut self.inbox.1.lock().expect("nothing panics with it"));
        let response = peer.install_full_snapshot(vote, snapshot).await.map_err(unreachable)?;
        self.done.send(began.elapsed()).ok();
        Ok(response)
    }
}

fn scan(db: &DB, chunks: &mpsc::Sender<Vec<u8>>) {
    let mut rows = db.raw_iterator();
    rows.seek_to_first();
    while rows.valid() {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES + 512);
        while let Some((key, value)) = rows.item().filter(|_| chunk.len() < CHUNK_BYTES) {
            for field in [key, value] {
                chunk.push(field.len() as u8);
                chunk.extend_from_slice(field);
            }
            rows.next();
        }
        chunks.blocking_send(chunk).expect("the sender takes every chunk");
    }
}

pub(crate) async fn start(dir: &Path) -> Outcome<Cluster<Machine>> {
    let received = Arc::new(Mutex::new(Vec::new()));
    let inbox = Arc::clone(&received);
    let keep = move |chunk| {
        inbox.lock().expect("nothing panics with it").push(chunk);
        std::future::ready(Vec::new())
    };
    let server = Server::for_calls(keep, "127.0.0.1:0", ServerOptions::default()).await?;
    let inbox = (server.local_addr().to_string(), received);
    tokio::spawn(server.run(Stop::new()));
    let (rafts, wire) = (Arc::<[OnceLock<_>; 3]>::default(), Arc::new(Wire::default()));
    let (done, snapshots) = mpsc::unbounded_channel();
    for id in [3, 2, 1] {
        let setup = setup(id, dir, &[const { String::new() }; 3]);
        std::fs::create_dir(&setup.dir)?;
        let (db, log) = (
            Arc::new(DB::open_default(setup.dir.join("data"))?),
            Log::open(&setup.dir.join("log"))?,
        );
        let machine = Machine { db: Arc::clone(&db), meta: Default::default() };
        let network = Network {
            to: id,
            db,
            rafts: Arc::clone(&rafts),
            inbox: inbox.clone(),
            wire: Arc::clone(&wire),
            done: done.clone(),
        };
        let raft =
            Raft::new(id, Arc::new(setup.config().validate()?), network, log, machine).await?;
        let raft = rafts[id as usize - 1].get_or_init(|| raft);
        if id == 1 {
            raft.initialize(setup.members()).await?;
        }
    }
    Ok(Cluster { rafts: rafts.iter().map(|raft| raft.wait().clone()).collect(), wire, snapshots })
}
