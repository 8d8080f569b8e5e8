//! The rows that hold a collection's digests: one for each partition, and the *head*, which has
//! the root, the last journal row that was counted, the clock and the estimator.
//!
//! They come to 3 MB, and every other write would wait for so large a one. So a checkpoint saves
//! them in pieces, with the head in the last. Each earlier piece carries a note of which partitions
//! are new, from which opening can finish a checkpoint that was [`Cut`].

use driftless_sketch::Leaf;
use driftless_sketch::estimate::StrataEstimator;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::codec::{self, Reader};
use crate::digest::{Digests, Node, PartitionDigest};
use crate::error::Result;
use crate::record::{Fingerprint, Partition, Partitions, Version};
use crate::store::clock::CollectionClock;
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow, Sequence};

/// A put of the application's waits for one such write.
pub(crate) const PIECE_BYTES: usize = 128 << 10;

/// Where a head has its last journal row: after the root and its count.
const LAST_IN_HEAD: usize = 24;

/// The note of a checkpoint that has saved only some of a collection's partitions. It is stored.
#[derive(Serialize, Deserialize)]
pub(crate) struct Cut {
    /// The last journal row that those hold. The others are as the head says.
    last: u64,
    saved: Partitions,
    /// The head that the checkpoint would have ended with.
    head: ByteBuf,
}

impl Cut {
    pub(crate) fn last(&self) -> Sequence {
        Sequence(self.last)
    }

    pub(crate) fn has_saved(&self, partition: Partition) -> bool {
        self.saved.contains(partition)
    }

    /// Takes its head, once all partitions hold its last row. Gives whether they add up to that.
    pub(super) fn finish(&self, digests: &mut Digests, clock: &CollectionClock) -> bool {
        read_head(&self.head, digests, clock).is_some()
    }
}

/// What opening finds.
pub(crate) struct Loaded {
    /// The last journal row that all the digests hold, unless they are damaged.
    pub last: Option<Sequence>,
    pub cut: Option<Cut>,
}

/// The writes that save the head and the partitions that are `dirty`. Each must be atomic.
pub(super) fn writes(
    id: CollectionId,
    digests: &Digests,
    dirty: Partitions,
    last: Sequence,
    clock: &CollectionClock,
    piece_bytes: usize,
) -> Vec<Vec<MetaRow>> {
    let head = ByteBuf::from(head(digests, last, clock));
    let mut cut = Cut { last: last.0, saved: Partitions::NONE, head };
    let (mut writes, mut piece, mut bytes) = (Vec::new(), Vec::new(), 0);
    for partition in dirty.iter() {
        if bytes >= piece_bytes {
            piece.push(MetaRow::put(Meta::Cut.of(id, &[]), codec::encode(&cut)));
            writes.push(std::mem::take(&mut piece));
            bytes = 0;
        }
        let (key, digest) = (Meta::Digest.of(id, &[partition.get()]), digests.partition(partition));
        let is_empty = digest.totals().root.count == 0;
        let row = if is_empty { MetaRow::delete(key) } else { MetaRow::put(key, digest.encode()) };
        bytes += row.value.as_ref().map_or(0, Vec::len);
        piece.push(row);
        cut.saved.insert(partition);
    }
    // A note that is not above the head means nothing, so one from before a crash may stay.
    piece.extend((!writes.is_empty()).then(|| MetaRow::delete(Meta::Cut.of(id, &[]))));
    piece.push(MetaRow::put(Meta::Head.of(id, &[]), cut.head.into_vec()));
    writes.push(piece);
    writes
}

fn head(digests: &Digests, last: Sequence, clock: &CollectionClock) -> Vec<u8> {
    let root = digests.totals(Partitions::ALL).root;
    let mut head = root.value.get().to_le_bytes().to_vec();
    for number in [root.count, last.0, clock.highest().get(), clock.received().get()] {
        head.extend(number.to_le_bytes());
    }
    if listed(digests).is_none() {
        head.extend(digests.strata().to_bytes());
    }
    head
}

pub(super) fn load(
    disk: &Disk,
    id: CollectionId,
    clock: &CollectionClock,
) -> Result<(Digests, Loaded)> {
    let (mut digests, mut is_whole) = (Digests::default(), true);
    disk.scan_meta(&Meta::Digest.of(id, &[]), |rest, body| {
        match (rest, body.and_then(PartitionDigest::decode)) {
            (&[number], Some(digest)) => digests.set_partition(Partition::new(number), digest),
            (&[_], None) => is_whole = false,
            // A row whose key is damaged shows as a root that does not add up.
            _ => {}
        }
    })?;
    let head = disk.meta_body(&Meta::Head.of(id, &[]))?.unwrap_or_default();
    let said = head.get(LAST_IN_HEAD..).and_then(|rest| Reader(rest).u64()).map(Sequence);
    let cut = disk.meta_body(&Meta::Cut.of(id, &[]))?.and_then(|body| codec::decode::<Cut>(&body));
    let cut = cut.filter(|cut| is_whole && said.is_some_and(|said| said < cut.last()));
    let last = if cut.is_some() { said } else { read_head(&head, &mut digests, clock) };
    Ok((digests, Loaded { last: last.filter(|_| is_whole), cut }))
}

fn read_head(body: &[u8], digests: &mut Digests, clock: &CollectionClock) -> Option<Sequence> {
    let mut reader = Reader(body);
    let root = Node { value: Leaf::new(reader.u128()?), count: reader.u64()? };
    let last = Sequence(reader.u64()?);
    clock.observe(Version::new(reader.u64()?));
    clock.receive(Version::new(reader.u64()?));
    let strata = match listed(digests) {
        None => StrataEstimator::from_bytes(reader.0)?,
        Some(lists) => {
            let mut strata = StrataEstimator::default();
            lists.into_iter().flatten().for_each(|fingerprint| strata.insert(fingerprint.id));
            strata
        }
    };
    digests.set_strata(strata);
    (digests.totals(Partitions::ALL).root == root).then_some(last)
}

/// The fingerprints of a collection that is small enough for its digests to list them all.
fn listed(digests: &Digests) -> Option<Vec<&[Fingerprint]>> {
    let list = |partition: Partition| digests.partition(partition).fingerprints(partition.span());
    Partitions::ALL.iter().map(list).collect()
}
