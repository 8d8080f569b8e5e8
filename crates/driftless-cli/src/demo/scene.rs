//! The drifts that the demo plays, on two real replicas.

use std::path::Path;

use anyhow::{Result, ensure};
use driftless::backend::DEFAULT_SPACE;
use driftless::{Batch, Collection, Link, Replica};
use driftless_sled::SledBackend;

const VALUE_BYTES: usize = 100;
const BATCH_RECORDS: u64 = 1000;

pub(super) struct Scene {
    pub(super) drift: Drift,
    pub(super) link: Link,
    pub(super) link_name: &'static str,
}

#[derive(Clone, Copy)]
pub(super) enum Drift {
    /// A takes so many records, and B none.
    Fill(u64),
    /// So many keys are added, changed or deleted, each on one side only.
    Writes(u64),
}

impl Scene {
    pub(super) fn all(records: u64) -> [Self; 7] {
        let lan = |drift| Self { drift, link: Link::Lan, link_name: "lan" };
        let slow = |drift| Self { drift, link: Link::Slow, link_name: "slow" };
        [
            lan(Drift::Fill(records)),
            lan(Drift::Writes(0)),
            lan(Drift::Writes(4)),
            lan(Drift::Writes(records / 100)),
            slow(Drift::Writes(records / 100)),
            slow(Drift::Writes(records / 4)),
            lan(Drift::Writes(records / 2)),
        ]
    }
}

struct Node {
    replica: Replica,
    users: Collection,
}

/// Two replicas, and the keys that they have held so far.
pub(super) struct Stage {
    nodes: [Node; 2],
    keys: u64,
    /// Keys below this one have been changed or deleted, and are not touched again.
    touched: u64,
    random: fastrand::Rng,
}

impl Stage {
    pub(super) fn new(dir: &Path) -> Result<Self> {
        let open = |name| -> Result<Node> {
            let replica = Replica::open(SledBackend::open(dir.join(name))?)?;
            Ok(Node { users: replica.collection(DEFAULT_SPACE)?, replica })
        };
        Ok(Self {
            nodes: [open("a")?, open("b")?],
            keys: 0,
            touched: 0,
            random: fastrand::Rng::with_seed(1815),
        })
    }

    pub(super) fn replicas(&self) -> [&Replica; 2] {
        self.nodes.each_ref().map(|node| &node.replica)
    }

    /// Applies a drift, and waits until it is indexed and on disk, so that a sync is timed alone.
    pub(super) fn play(&mut self, drift: Drift) -> Result<()> {
        let (Drift::Fill(writes) | Drift::Writes(writes)) = drift;
        let mut batches = [Batch::new(), Batch::new()];
        for write in 0..writes {
            let (side, action) = match drift {
                Drift::Fill(_) => (0, 0),
                Drift::Writes(_) => (self.random.usize(..2), write % 4),
            };
            let (batch, users) = (&mut batches[side], &self.nodes[side].users);
            let counter = if action < 2 { &mut self.keys } else { &mut self.touched };
            let key = format!("user:{counter:011}");
            *counter += 1;
            if action == 3 {
                batch.delete(users, key);
            } else {
                let value: String = (0..VALUE_BYTES).map(|_| self.random.alphanumeric()).collect();
                batch.put(users, key, value);
            }
            if (write + 1) % BATCH_RECORDS == 0 || write + 1 == writes {
                for (node, batch) in self.nodes.iter().zip(&mut batches) {
                    node.replica.write(batch)?;
                    batch.clear();
                }
            }
        }
        for node in &self.nodes {
            node.users.status()?;
            node.replica.flush()?;
        }
        Ok(())
    }

    /// Compares the replicas record by record, trusting no digest, and counts the records.
    pub(super) fn compare(&self) -> Result<u64> {
        let [mut a, mut b] = self.nodes.each_ref().map(|node| node.users.iter(..));
        let mut records = 0;
        loop {
            let (from_a, from_b) = (a.next().transpose()?, b.next().transpose()?);
            ensure!(
                from_a == from_b,
                "the replicas differ after a sync: please report this as a bug"
            );
            if from_a.is_none() {
                return Ok(records);
            }
            records += 1;
        }
    }

    pub(super) fn close(self) -> Result<()> {
        self.nodes.into_iter().try_for_each(|node| Ok(node.replica.close()?))
    }
}
