//! The digests of one partition. Until it holds enough records to be worth 12 kB of sketches,
//! it keeps their fingerprints instead, from which any sketch follows in microseconds.

use driftless_sketch::{Id, Leaf};

use super::dense::{BUCKET_WIDTH, Dense, Sketch};
use super::{Node, Totals};
use crate::codec::Reader;
use crate::record::{Fingerprint, Span, State};

const MAX_SPARSE: usize = 128;
const SPARSE: u8 = 0;
const DENSE: u8 = 1;

/// Changes to one partition.
#[derive(Default)]
pub(crate) struct Delta {
    pub(super) added: Vec<Fingerprint>,
    pub(super) removed: Vec<Fingerprint>,
    totals: Totals,
}

impl Delta {
    pub(crate) fn add(&mut self, fingerprint: Fingerprint, state: State) {
        self.added.push(fingerprint);
        self.totals += Totals::of(fingerprint, state);
    }

    pub(crate) fn remove(&mut self, fingerprint: Fingerprint, state: State) {
        self.removed.push(fingerprint);
        self.totals -= Totals::of(fingerprint, state);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.added.is_empty() && self.removed.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.added.clear();
        self.removed.clear();
        self.totals = Totals::default();
    }
}

#[derive(Clone)]
enum Body {
    /// In ascending order.
    Sparse(Vec<Fingerprint>),
    Dense(Box<Dense>),
}

#[derive(Clone)]
pub(crate) struct PartitionDigest {
    totals: Totals,
    body: Body,
}

impl Default for PartitionDigest {
    fn default() -> Self {
        Self { totals: Totals::default(), body: Body::Sparse(Vec::new()) }
    }
}

impl PartitionDigest {
    pub(crate) fn totals(&self) -> Totals {
        self.totals
    }

    pub(super) fn apply(&mut self, delta: &Delta) {
        self.totals += delta.totals;
        match &mut self.body {
            Body::Dense(dense) => dense.update(&delta.added, &delta.removed),
            Body::Sparse(list) => {
                for fingerprint in &delta.removed {
                    if let Ok(at) = list.binary_search(fingerprint) {
                        list.remove(at);
                    }
                }
                list.extend_from_slice(&delta.added);
                if list.len() > MAX_SPARSE {
                    self.body = Body::Dense(Dense::of(list));
                } else {
                    list.sort();
                }
            }
        }
        if self.totals == Totals::default() {
            *self = Self::default();
        }
    }

    /// The fingerprints in `span`, if the partition is small enough to keep them.
    pub(crate) fn fingerprints(&self, span: Span) -> Option<&[Fingerprint]> {
        match &self.body {
            Body::Sparse(list) => Some(span.slice(list, Fingerprint::position)),
            Body::Dense(_) => None,
        }
    }

    /// Whether a part of this partition may hold an entry.
    pub(crate) fn may_hold(&self, span: Span) -> bool {
        let buckets = Span {
            start: span.start / BUCKET_WIDTH * BUCKET_WIDTH,
            end: span.end.next_multiple_of(BUCKET_WIDTH),
        };
        self.node(span).or_else(|| self.node(buckets)).is_none_or(|node| node.count > 0)
    }

    /// The node over a part of this partition, unless only the index can tell.
    pub(crate) fn node(&self, span: Span) -> Option<Node> {
        match &self.body {
            _ if span.width() == 1 << 24 => Some(self.totals.root),
            Body::Dense(dense) => {
                (span.start | span.end).is_multiple_of(BUCKET_WIDTH).then(|| dense.node(span))
            }
            Body::Sparse(_) => {
                let mut node = Node::default();
                self.fingerprints(span)?.iter().for_each(|&leaf| node += leaf.into());
                Some(node)
            }
        }
    }

    /// Adds the whole partition to a sketch that is no longer than the stored ones.
    pub(crate) fn add_to(&self, sketch: &mut impl Sketch) {
        match &self.body {
            Body::Dense(dense) => sketch.add_stored(dense),
            Body::Sparse(list) if list.is_empty() => {}
            Body::Sparse(list) => sketch.add(&list.iter().map(|leaf| leaf.id).collect::<Vec<_>>()),
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let Totals { root, tombstones, quarantined } = self.totals;
        let mut out = root.value.get().to_le_bytes().to_vec();
        for count in [root.count, tombstones, quarantined] {
            out.extend(count.to_le_bytes());
        }
        match &self.body {
            Body::Sparse(list) => {
                out.push(SPARSE);
                for fingerprint in list {
                    out.extend(fingerprint.id.get().to_le_bytes());
                    out.extend(fingerprint.leaf.get().to_le_bytes());
                }
            }
            Body::Dense(dense) => {
                out.push(DENSE);
                dense.encode(&mut out);
            }
        }
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let root = Node { value: Leaf::new(reader.u128()?), count: reader.u64()? };
        let totals = Totals { root, tombstones: reader.u64()?, quarantined: reader.u64()? };
        let body = match reader.u8()? {
            SPARSE => {
                let mut list = Vec::new();
                while !reader.is_empty() {
                    let id = Id::new(reader.u64()?)?;
                    list.push(Fingerprint { id, leaf: Leaf::new(reader.u128()?) });
                }
                Body::Sparse(list)
            }
            DENSE => Body::Dense(Dense::decode(&mut reader)?),
            _ => return None,
        };
        reader.is_empty().then_some(Self { totals, body })
    }
}

/// Equal when they describe the same set, in whichever form each keeps it.
impl PartialEq for PartitionDigest {
    fn eq(&self, other: &Self) -> bool {
        self.totals == other.totals
            && match (&self.body, &other.body) {
                (Body::Sparse(ours), Body::Sparse(theirs)) => ours == theirs,
                (Body::Dense(ours), Body::Dense(theirs)) => ours == theirs,
                (Body::Sparse(list), Body::Dense(dense))
                | (Body::Dense(dense), Body::Sparse(list)) => Dense::of(list) == *dense,
            }
    }
}
