//! Raft's log, in a RocksDB database of its own. driftless has no part in it.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, RangeBounds};
use std::path::Path;
use std::sync::Arc;

use driftless_rocksdb::rocksdb::{DB, Direction, IteratorMode, WriteBatch, WriteOptions};
use openraft::alias::{EntryOf, LogIdOf, VoteOf};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Kv;

// An entry's key is its index in eight bytes, and so sorts before these.
const PURGED: &[u8] = b"purged";
const VOTE: &[u8] = b"vote";

/// The entries and the vote. Every change is on disk when its call returns.
#[derive(Clone, Debug)]
pub struct Log(Arc<DB>);

impl Log {
    /// Opens or creates it.
    ///
    /// # Errors
    ///
    /// If RocksDB fails.
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(Arc::new(DB::open_default(path).map_err(io::Error::other)?)))
    }

    fn get<T: DeserializeOwned>(&self, key: &[u8]) -> io::Result<Option<T>> {
        self.0.get(key).map_err(io::Error::other)?.as_deref().map(decode).transpose()
    }

    fn entries(
        &self,
        from: u64,
        direction: Direction,
    ) -> impl Iterator<Item = io::Result<EntryOf<Kv>>> {
        let rows = self.0.iterator(IteratorMode::From(&from.to_be_bytes(), direction));
        rows.filter_map(|row| match row {
            Ok((key, value)) => (key.len() == 8).then(|| decode(&value)),
            Err(cause) => Some(Err(io::Error::other(cause))),
        })
    }

    async fn write(&self, batch: WriteBatch) -> io::Result<()> {
        let (db, mut durably) = (Arc::clone(&self.0), WriteOptions::default());
        durably.set_sync(true);
        let write = move || db.write_opt(batch, &durably).map_err(io::Error::other);
        tokio::task::spawn_blocking(write).await?
    }
}

fn encode(value: &impl Serialize) -> io::Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(io::Error::other)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    postcard::from_bytes(bytes).map_err(io::Error::other)
}

impl RaftLogReader<Kv> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<EntryOf<Kv>>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let first = match range.start_bound() {
            Bound::Included(&index) => index,
            Bound::Excluded(&index) => index + 1,
            Bound::Unbounded => 0,
        };
        let is_past = |entry: &EntryOf<Kv>| !range.contains(&entry.log_id.index());
        let entries = self.entries(first, Direction::Forward);
        entries.take_while(|entry| !entry.as_ref().is_ok_and(is_past)).collect()
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<Kv>>> {
        self.get(VOTE)
    }
}

impl RaftLogStorage<Kv> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Kv>> {
        let last_purged_log_id = self.get(PURGED)?;
        let last = self.entries(u64::MAX, Direction::Reverse).next().transpose()?;
        let last_log_id = last.map(|entry| entry.log_id).or(last_purged_log_id);
        Ok(LogState { last_purged_log_id, last_log_id })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &VoteOf<Kv>) -> io::Result<()> {
        let mut batch = WriteBatch::default();
        batch.put(VOTE, encode(vote)?);
        self.write(batch).await
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<Kv>) -> io::Result<()>
    where
        I: IntoIterator<Item = EntryOf<Kv>, IntoIter: Send> + Send,
    {
        let mut batch = WriteBatch::default();
        for entry in entries {
            batch.put(entry.log_id.index().to_be_bytes(), encode(&entry)?);
        }
        self.write(batch).await.map(|()| flushed.io_completed(Ok(())))
    }

    async fn truncate_after(&mut self, last: Option<LogIdOf<Kv>>) -> io::Result<()> {
        let mut batch = WriteBatch::default();
        batch.delete_range(&last.next_index().to_be_bytes()[..], PURGED);
        self.write(batch).await
    }

    async fn purge(&mut self, last: LogIdOf<Kv>) -> io::Result<()> {
        let mut batch = WriteBatch::default();
        batch.delete_range([0; 8], (last.index() + 1).to_be_bytes());
        batch.put(PURGED, encode(&last)?);
        self.write(batch).await
    }
}
