//! The state machine on its own.

use std::io;

use driftless::backend::MemoryBackend;
use driftless::{Batch, LogIndex, Replica};
use driftless_openraft::{Application, StateMachine};
use openraft::alias::{EntryOf, LogIdOf, SnapshotMetaOf};
use openraft::entry::RaftEntry;
use openraft::storage::RaftStateMachine;
use openraft::testing::log::{StoreBuilder, Suite};
use openraft::testing::log_id;
use openraft::{Membership, StorageError, StoredMembership};
use raft_kv::{Changes, Kv, Log, Store};
use tempfile::TempDir;

struct OnRocksDb;

impl StoreBuilder<Kv, Log, StateMachine<Kv>, TempDir> for OnRocksDb {
    async fn build(&self) -> Result<(TempDir, Log, StateMachine<Kv>), StorageError<Kv>> {
        let dir = tempfile::tempdir().unwrap();
        let (log, store) =
            (Log::open(&dir.path().join("log")), Store::open(&dir.path().join("data")).unwrap());
        Ok((dir, log.unwrap(), StateMachine::open(store.tracker.replica().clone(), store).unwrap()))
    }
}

#[tokio::test]
async fn the_storage_passes_the_suite_of_openraft() {
    Suite::test_all(OnRocksDb).await.unwrap();
}

/// Gives so many responses, and writes nothing.
struct Careless(usize);

impl Application<Kv> for Careless {
    fn apply(&mut self, _: Vec<(LogIdOf<Kv>, Changes)>, _: LogIndex) -> io::Result<Vec<()>> {
        Ok(vec![(); self.0])
    }
}

fn empty() -> Replica {
    Replica::open(MemoryBackend::new()).unwrap()
}

fn with_index(index: LogIndex) -> Replica {
    let (replica, mut batch) = (empty(), Batch::new());
    batch.set_log_index(index);
    replica.write(&batch).map(|()| replica).unwrap()
}

fn meta() -> SnapshotMetaOf<Kv> {
    let membership = Membership::new_with_defaults(vec![[1, 2].into()], []);
    let last_membership = StoredMembership::new(Some(log_id::<Kv>(1, 1, 0)), membership);
    SnapshotMetaOf::<Kv> { last_log_id: Some(log_id::<Kv>(2, 1, 7)), last_membership }
}

#[tokio::test]
async fn what_would_lose_writes_or_raise_false_alarms_is_refused_by_name() {
    for (responses, complaint) in [(0, "gave 0 responses to 1"), (1, "did not store its log index")]
    {
        let mut machine = StateMachine::open(empty(), Careless(responses)).unwrap();
        let entry = EntryOf::<Kv>::new_normal(log_id::<Kv>(1, 1, 0), Changes(Vec::new()));
        let error =
            machine.apply(futures_util::stream::iter([Ok((entry, None))])).await.unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
    let versioned = empty();
    versioned.collection("users").unwrap();
    for (replica, complaint) in
        [(versioned, "use content mode"), (with_index(LogIndex::new(7)), "was not written by")]
    {
        let error = StateMachine::open(replica, Careless(0)).unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}

#[tokio::test]
async fn a_node_that_is_taken_over_goes_on_where_it_was_and_its_record_keeps_its_format() {
    let stored = LogIndex::new(7)
        .with_bytes(&include_bytes!("../../../../tests/samples/v2/raft.applied")[..]);
    let replica = empty();
    StateMachine::take_over(replica.clone(), Careless(0), meta()).unwrap();
    for replica in [replica, with_index(stored)] {
        let later = SnapshotMetaOf::<Kv> { last_log_id: Some(log_id::<Kv>(9, 9, 9)), ..meta() };
        let mut machine = StateMachine::take_over(replica, Careless(0), later).unwrap();
        assert_eq!(
            machine.applied_state().await.unwrap(),
            (meta().last_log_id, meta().last_membership)
        );
    }
}
