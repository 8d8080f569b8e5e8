//! Finding which collections differ. Their hashes are XORed into buckets by name, so that among
//! a thousand only the neighbours of the few that differ are listed.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::messages::{Command, Greeting, Sum};
use crate::codec;
use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_COLLECTIONS;
use crate::record::{Mode, Shape, Version};
use crate::scope::Scope;
use crate::store::{Store, Tracked};
use crate::sync::options::Rules;
use crate::sync::wire::{Channel, Name};

/// Up to so many collections are listed at once.
const MAX_UNBUCKETED: usize = 16;
const MAX_BUCKETS: u16 = 256;
const HASH_BYTES: usize = 16;

/// A collection that a side holds.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::sync) struct Held {
    pub shape: Shape,
    /// Covers its name, shape and root, and in a sync of all partitions its purges.
    pub hash: [u8; HASH_BYTES],
    pub records: u64,
}

/// What the peer has under a name.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::sync) enum Listed {
    Held(Held),
    Dropped,
}

/// A name under which the two sides may differ.
#[derive(Default)]
pub(in crate::sync) struct Candidate {
    pub ours: Option<Held>,
    pub theirs: Option<Listed>,
}

/// One side's collections in scope, as of every write that had finished.
pub(in crate::sync) struct Inventory(BTreeMap<String, (Arc<Tracked>, Held)>);

impl Inventory {
    pub(in crate::sync) fn read(store: &Store, scope: &Scope, rules: &Rules) -> Result<Self> {
        store.catch_up()?;
        let mut held = BTreeMap::new();
        for tracked in
            store.catalog.collections().into_iter().filter(|tracked| scope.contains(&tracked.name))
        {
            tracked.require_trusted()?;
            let purges = if rules.is_whole() { tracked.purges().hash() } else { 0 };
            let (shape, totals) = (tracked.settings.shape(), tracked.totals(rules.partitions()));
            let identity = (&tracked.name, shape, Sum::from(totals.root), purges.to_le_bytes());
            let hash = blake3::hash(&codec::encode(&identity));
            let hash = std::array::from_fn(|at| hash.as_bytes()[at]);
            held.insert(
                tracked.name.clone(),
                (tracked, Held { shape, hash, records: totals.records() }),
            );
        }
        Ok(Self(held))
    }

    pub(in crate::sync) fn get(&self, name: &str) -> Option<&Arc<Tracked>> {
        self.0.get(name).map(|(tracked, _)| tracked)
    }

    pub(in crate::sync) fn collections(&self) -> impl Iterator<Item = &Tracked> {
        self.0.values().map(|(tracked, _)| &**tracked)
    }

    /// What a peer is to hear of the clocks of these collections.
    pub(in crate::sync) fn announced_clock(&self, store: &Store) -> Version {
        let timed = self.collections().filter(|tracked| tracked.mode() == Mode::Versioned);
        store.clock.announce(timed.map(|tracked| tracked.clock.highest()))
    }

    /// The collection, if there is exactly one.
    pub(in crate::sync) fn only(&self) -> Option<&Arc<Tracked>> {
        self.0.values().next().filter(|_| self.0.len() == 1).map(|(tracked, _)| tracked)
    }

    pub(in crate::sync) fn hash(&self) -> [u8; HASH_BYTES] {
        self.buckets(1)[0]
    }

    fn buckets(&self, count: u16) -> Vec<[u8; HASH_BYTES]> {
        let mut sums = vec![0; usize::from(count)];
        for (name, (_, held)) in &self.0 {
            sums[bucket(name, count)] ^= u128::from_le_bytes(held.hash);
        }
        sums.into_iter().map(u128::to_le_bytes).collect()
    }

    fn bucket_count(&self) -> u16 {
        if self.0.len() <= MAX_UNBUCKETED { 0 } else { 2 * self.0.len().isqrt() as u16 }
    }

    /// The responder's answer to a hello that it could not settle at once.
    pub(in crate::sync) async fn offer(
        &self,
        channel: &mut Channel,
        dropped: Vec<String>,
    ) -> Attempt<()> {
        let buckets = self.bucket_count();
        channel.send(&Greeting::Catalog { buckets }).await?;
        match buckets {
            0 => self.list(channel, dropped, &[true]).await,
            _ => channel.send_blob(self.buckets(buckets).as_flattened()).await,
        }
    }

    /// The responder's answer to [`Command::List`].
    pub(in crate::sync) async fn answer_list(
        &self,
        channel: &mut Channel,
        dropped: Vec<String>,
    ) -> Attempt<()> {
        let wanted = channel.receive_bits(usize::from(self.bucket_count().max(1))).await?;
        self.list(channel, dropped, &wanted).await
    }

    async fn list(
        &self,
        channel: &mut Channel,
        dropped: Vec<String>,
        wanted: &[bool],
    ) -> Attempt<()> {
        let held = self.0.iter().map(|(name, (_, held))| (name.clone(), Listed::Held(*held)));
        let all = held.chain(dropped.into_iter().map(|name| (name, Listed::Dropped)));
        let list: Vec<_> =
            all.filter(|(name, _)| wanted[bucket(name, wanted.len() as u16)]).collect();
        channel.send_list(&list).await
    }

    /// The initiator's side of both: gives the names that are not proved equal.
    pub(in crate::sync) async fn compare(
        &self,
        channel: &mut Channel,
        buckets: u16,
        scope: &Scope,
    ) -> Attempt<BTreeMap<String, Candidate>> {
        let mut differs = vec![true];
        if buckets > MAX_BUCKETS {
            return Err(Error::protocol("too many buckets of collections").into());
        } else if buckets > 0 {
            let theirs =
                channel.receive_exactly("hashes", usize::from(buckets) * HASH_BYTES).await?;
            let pairs = self.buckets(buckets).into_iter().zip(theirs.chunks(HASH_BYTES));
            differs = pairs.map(|(ours, theirs)| ours != theirs).collect();
            channel.send(&Command::List).await?;
            channel.send_bits(&differs).await?;
        }
        let mut candidates: BTreeMap<String, Candidate> = (self.0.iter())
            .filter(|(name, _)| differs[bucket(name, buckets.max(1))])
            .map(|(name, (_, held))| (name.clone(), Candidate { ours: Some(*held), theirs: None }))
            .collect();
        while let Some((Name(name), listed)) = channel.receive().await? {
            match listed {
                _ if !scope.contains(&name) || candidates.len() > 2 * MAX_COLLECTIONS => {
                    return Err(Error::protocol("collections that were not asked for").into());
                }
                Listed::Dropped if !candidates.contains_key(&name) => {}
                _ => _ = candidates.entry(name).or_default().theirs.get_or_insert(listed),
            }
        }
        candidates.retain(|_, candidate| match (candidate.ours, candidate.theirs) {
            (Some(ours), Some(Listed::Held(theirs))) => ours.hash != theirs.hash,
            _ => true,
        });
        Ok(candidates)
    }
}

fn bucket(name: &str, count: u16) -> usize {
    (xxh3_64(name.as_bytes()) % u64::from(count)) as usize
}
