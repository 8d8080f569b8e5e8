//! Checkpoints save what the indexer holds in memory, in three steps of which a crash may keep
//! any prefix:
//!
//! 1. each changed collection's digests, atomically with the last journal row that they hold;
//! 2. the index rows, in any grouping, since replay lays the journal over them again;
//! 3. the mark below which the journal is no longer needed, and its trimming.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use driftless_sketch::Leaf;
use driftless_sketch::estimate::StrataEstimator;

use super::journal::Sequence;
use super::recent::Recent;
use super::rows::{Meta, MetaRow, op, put_index_key};
use super::{Store, Tracked};
use crate::codec::{Reader, checksum};
use crate::digest::{Digests, Node, PartitionDigest};
use crate::error::Result;
use crate::record::{Partition, Partitions, Span, Stamp, Version};

const DIGEST_BYTES_PER_WRITE: usize = 1 << 20;
const INDEX_ROWS_PER_WRITE: usize = 512;
const MARKS: [Meta; 2] = [Meta::Mark, Meta::SpareMark];

struct Snapshot {
    tracked: Arc<Tracked>,
    digests: Digests,
    dirty: Partitions,
    rows: Arc<Recent>,
}

impl Store {
    /// Holds a writer back while too much is unsaved. It must hold no lock.
    pub(super) fn admit(&self) -> Result<()> {
        self.engine.check_writable()?;
        let intervals = if self.options.background_indexing { 2 } else { 1 };
        self.checkpoint_past(intervals * self.options.checkpoint_interval)
    }

    /// Holds a repair back sooner, or it would use up the room and the host's writes would wait.
    pub(super) fn admit_repair(&self) -> Result<()> {
        self.engine.check_writable()?;
        self.checkpoint_past((7 * self.options.checkpoint_interval).div_ceil(4))
    }

    /// Writes a checkpoint if at least `units` of records are unsaved.
    pub(super) fn checkpoint_past(&self, units: u64) -> Result<()> {
        if self.pipeline.unsaved() < units || self.engine.is_read_only {
            return Ok(());
        }
        let mut saved = self.checkpoint.lock();
        if self.pipeline.unsaved() < units {
            return self.engine.check();
        }
        self.drain()?;
        let _guard = self.engine.panic_guard();
        let (mark, indexed, snapshots) = {
            let _nobody_indexes = self.pipeline.inbox.lock();
            let snapshots: Vec<_> = self.collections().into_iter().filter_map(snapshot).collect();
            (self.pipeline.applied(), self.pipeline.indexed.load(SeqCst), snapshots)
        };
        self.save_digests(&snapshots, mark)?;
        for Snapshot { tracked, rows, .. } in snapshots {
            self.save_index(&tracked, &rows)?;
            let mut memory = tracked.memory.write();
            memory.saving = Arc::default();
            memory.generation += 1;
        }
        if mark > *saved {
            let body = mark.0.to_le_bytes();
            self.write_meta(&MARKS.map(|row| MetaRow::put(row.key(), body.to_vec())))?;
            self.ring.release(mark);
            self.engine.clear(&self.journal, &saved.next().key(), &mark.next().key())?;
            *saved = mark;
        }
        self.pipeline.saved.store(indexed, SeqCst);
        Ok(())
    }

    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.checkpoint_past(0)
    }

    fn save_digests(&self, snapshots: &[Snapshot], mark: Sequence) -> Result<()> {
        let mut rows = Vec::new();
        let mut bytes = 0;
        for (at, Snapshot { tracked, digests, dirty, .. }) in snapshots.iter().enumerate() {
            let first = rows.len();
            rows.push(tracked.head_row(digests, mark));
            rows.extend(dirty.iter().map(|partition| {
                let key = Meta::Digest.of(tracked.id, &[partition.get()]);
                let digest = digests.partition(partition);
                let is_empty = digest.totals().root.count == 0;
                if is_empty { MetaRow::delete(key) } else { MetaRow::put(key, digest.encode()) }
            }));
            bytes += rows[first..]
                .iter()
                .filter_map(|row| row.value.as_ref())
                .map(Vec::len)
                .sum::<usize>();
            if bytes >= DIGEST_BYTES_PER_WRITE || at + 1 == snapshots.len() {
                self.write_meta(&std::mem::take(&mut rows))?;
                bytes = 0;
            }
        }
        Ok(())
    }

    fn save_index(&self, tracked: &Tracked, rows: &Recent) -> Result<()> {
        let mut rows = rows.within(Span::ALL).peekable();
        let (mut bytes, mut lengths) = (Vec::new(), Vec::new());
        while rows.peek().is_some() {
            bytes.clear();
            lengths.clear();
            for (place, stamp) in rows.by_ref().take(INDEX_ROWS_PER_WRITE) {
                let start = bytes.len();
                put_index_key(&mut bytes, tracked.id, place);
                let middle = bytes.len();
                if stamp.is_some() {
                    Stamp::encode(stamp.as_ref(), &mut bytes);
                    let sum = checksum(&bytes[start..middle], &bytes[middle..]);
                    bytes.extend_from_slice(&sum);
                }
                lengths.push((start, middle, bytes.len()));
            }
            let row = |&(start, middle, end): &(usize, usize, usize)| {
                op(&self.index, &bytes[start..middle], (middle < end).then(|| &bytes[middle..end]))
            };
            self.engine.write_ordered(&lengths.iter().map(row).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// The last journal row that the index holds, unless no sound copy is left to tell.
    pub(super) fn load_mark(&self) -> Result<Option<Sequence>> {
        let [first, spare] = MARKS.map(|row| self.meta_number(row));
        // A sound copy outranks a damaged one, and that an absent one.
        Ok(first?.max(spare?).unwrap_or(Some(0)).map(Sequence))
    }

    /// Loads a collection's digests and clock, and gives the last journal row that they hold.
    /// `None` means that they are damaged.
    pub(super) fn load_digests(&self, tracked: &Tracked) -> Result<Option<Sequence>> {
        let mut digests = Digests::default();
        let mut whole = true;
        self.scan_meta(&Meta::Digest.of(tracked.id, &[]), |rest, body| {
            match (rest, body.and_then(PartitionDigest::decode)) {
                (&[number], Some(digest)) => digests.set_partition(Partition::new(number), digest),
                (&[_], None) => whole = false,
                // A row whose key is damaged shows as a root that does not add up.
                _ => {}
            }
        })?;
        let mut mark = None;
        self.scan_meta(&Meta::Head.of(tracked.id, &[]), |_, body| {
            mark = mark.or_else(|| tracked.read_head(body?, &mut digests));
        })?;
        tracked.memory.write().digests = digests;
        Ok(mark.filter(|_| whole))
    }
}

fn snapshot(tracked: Arc<Tracked>) -> Option<Snapshot> {
    let mut memory = tracked.memory.write();
    let dirty = memory.dirty.take()?;
    memory.saving = Arc::new(std::mem::take(&mut memory.overlay));
    let (digests, rows) = (memory.digests.clone(), Arc::clone(&memory.saving));
    drop(memory);
    Some(Snapshot { tracked, digests, dirty, rows })
}

/// The fingerprints of a collection that is small enough for its digests to list them all.
fn listed(digests: &Digests) -> Option<Vec<&[crate::record::Fingerprint]>> {
    let list = |partition: Partition| digests.partition(partition).fingerprints(partition.span());
    Partitions::ALL.iter().map(list).collect()
}

impl Tracked {
    pub(super) fn head_row(&self, digests: &Digests, mark: Sequence) -> MetaRow {
        let root = digests.totals(Partitions::ALL).root;
        let mut body = root.value.get().to_le_bytes().to_vec();
        for number in [root.count, mark.0, self.clock.highest().get(), self.clock.received().get()]
        {
            body.extend(number.to_le_bytes());
        }
        if listed(digests).is_none() {
            body.extend(digests.strata().to_bytes());
        }
        MetaRow::put(Meta::Head.of(self.id, &[]), body)
    }

    fn read_head(&self, body: &[u8], digests: &mut Digests) -> Option<Sequence> {
        let mut reader = Reader(body);
        let root = Node { value: Leaf::new(reader.u128()?), count: reader.u64()? };
        let mark = Sequence(reader.u64()?);
        self.clock.observe(Version::new(reader.u64()?));
        self.clock.receive(Version::new(reader.u64()?));
        let strata = match listed(digests) {
            None => StrataEstimator::from_bytes(reader.0)?,
            Some(lists) => {
                let mut strata = StrataEstimator::default();
                lists.into_iter().flatten().for_each(|fingerprint| strata.insert(fingerprint.id));
                strata
            }
        };
        digests.set_strata(strata);
        (digests.totals(Partitions::ALL).root == root).then_some(mark)
    }
}
