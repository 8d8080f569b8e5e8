//! The rows that hold a collection's digests: one for each partition, and the *head*, which has
//! the root, the last journal row that was counted, the clock and the estimator.

use driftless_sketch::Leaf;
use driftless_sketch::estimate::StrataEstimator;

use crate::codec::Reader;
use crate::digest::{Digests, Node, PartitionDigest};
use crate::error::Result;
use crate::record::{Fingerprint, Partition, Partitions, Version};
use crate::store::clock::CollectionClock;
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow, Sequence};

/// The head, and the rows of the partitions that are `dirty`.
pub(super) fn rows(
    id: CollectionId,
    digests: &Digests,
    dirty: Partitions,
    last: Sequence,
    clock: &CollectionClock,
) -> Vec<MetaRow> {
    let root = digests.totals(Partitions::ALL).root;
    let mut head = root.value.get().to_le_bytes().to_vec();
    for number in [root.count, last.0, clock.highest().get(), clock.received().get()] {
        head.extend(number.to_le_bytes());
    }
    if listed(digests).is_none() {
        head.extend(digests.strata().to_bytes());
    }
    let partitions = dirty.iter().map(|partition| {
        let (key, digest) = (Meta::Digest.of(id, &[partition.get()]), digests.partition(partition));
        let is_empty = digest.totals().root.count == 0;
        if is_empty { MetaRow::delete(key) } else { MetaRow::put(key, digest.encode()) }
    });
    std::iter::once(MetaRow::put(Meta::Head.of(id, &[]), head)).chain(partitions).collect()
}

/// The digests, and the last journal row that they hold unless they are damaged.
pub(super) fn load(
    disk: &Disk,
    id: CollectionId,
    clock: &CollectionClock,
) -> Result<(Digests, Option<Sequence>)> {
    let (mut digests, mut is_whole) = (Digests::default(), true);
    disk.scan_meta(&Meta::Digest.of(id, &[]), |rest, body| {
        match (rest, body.and_then(PartitionDigest::decode)) {
            (&[number], Some(digest)) => digests.set_partition(Partition::new(number), digest),
            (&[_], None) => is_whole = false,
            // A row whose key is damaged shows as a root that does not add up.
            _ => {}
        }
    })?;
    let mut last = None;
    disk.scan_meta(&Meta::Head.of(id, &[]), |_, body| {
        last = last.or_else(|| read_head(body?, &mut digests, clock));
    })?;
    Ok((digests, last.filter(|_| is_whole)))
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
