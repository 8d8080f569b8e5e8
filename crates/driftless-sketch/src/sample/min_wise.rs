//! The min-wise sketch in its bottom-k form, and the ranking of peers that its unions allow.

use super::Overlap;
use super::members::{Members, lowest};
use crate::bytes::Reader;
use crate::mix::mix;
use crate::{Id, SketchError};

const FORMAT: u8 = 0x51;
const SEED: u64 = 0x006d_696e_7769_7365;

/// The k lowest hashes of a set, and its size. It is exact for a set of at most k ids.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::sample::MinWise;
///
/// let sketch = |ids: std::ops::Range<u64>| MinWise::new(ids.map(Id::truncate), 500);
/// let ours = sketch(0..10_000);
/// let theirs = MinWise::from_bytes(&sketch(5000..15_000).to_bytes())?;
///
/// assert!((ours.overlap(&theirs)?.resemblance() - 1.0 / 3.0).abs() < 0.06);
/// assert!(ours.union(&theirs)?.size().abs_diff(15_000) < 700);
/// # Ok::<(), driftless_sketch::SketchError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MinWise {
    /// Whether the members are hashes of ids, and not the ids themselves.
    hashed: bool,
    members: Members,
}

/// A peer's place in a [ranking](MinWise::rank).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offer {
    /// The peer's index among those given.
    pub peer: usize,
    /// How our set overlaps the peer's. What it offers is [`Overlap::only_theirs`].
    pub overlap: Overlap,
    /// About how many of its ids neither we nor any peer ranked above it hold.
    pub adds: u64,
}

impl MinWise {
    /// Sketches the distinct `ids`, keeping at most `capacity` (at least one) of their hashes.
    pub fn new(ids: impl IntoIterator<Item = Id>, capacity: u32) -> MinWise {
        let (kept, size) = lowest(ids.into_iter().map(|id| mix(id.get(), SEED)), capacity.max(1));
        MinWise { hashed: true, members: Members::new(kept.into_iter().collect(), size) }
    }

    /// Sketches a set of `size` ids that are already uniform hashes, from its first `capacity` (at
    /// least one) in ascending order. It reads no further, so an index can supply them cheaply.
    ///
    /// Such a sketch compares only with others made this way.
    pub fn from_sorted(ids: impl IntoIterator<Item = Id>, capacity: u32, size: u64) -> MinWise {
        let values = ids.into_iter().take(capacity.max(1) as usize).map(Id::get).collect();
        MinWise { hashed: false, members: Members::new(values, size) }
    }

    /// The size of the set; for a union, an estimate.
    pub fn size(&self) -> u64 {
        self.members.size
    }

    /// The members of both sketches up to the point where either stops being complete.
    fn comparable<'a>(&'a self, other: &'a MinWise) -> Result<[&'a [u64]; 2], SketchError> {
        if self.hashed != other.hashed {
            return Err(SketchError::Mismatch(
                "one min-wise sketch hashed its ids and the other did not",
            ));
        }
        let both = [&self.members, &other.members];
        let reach = |members: &Members| {
            if members.is_whole() { Some(u64::MAX) } else { members.values.last().copied() }
        };
        let limit = reach(both[0]).min(reach(both[1]));
        Ok(both.map(|members| {
            &members.values[..members.values.partition_point(|&value| Some(value) <= limit)]
        }))
    }

    /// How our set overlaps theirs. The capacities need not be equal.
    ///
    /// A set under a kth the size of the other is hardly sampled, and may seem to share nothing.
    ///
    /// # Errors
    /// If just one of the sketches came from [`MinWise::from_sorted`].
    pub fn overlap(&self, theirs: &MinWise) -> Result<Overlap, SketchError> {
        let [our_sample, their_sample] = self.comparable(theirs)?;
        Ok(Overlap::likeliest(self.size(), our_sample, theirs.size(), their_sample))
    }

    /// The sketch of the two sets' union. It keeps every member that is known to be among the
    /// union's lowest, so it can be as long as both sketches together.
    ///
    /// # Errors
    /// As for [`MinWise::overlap`].
    pub fn union(&self, other: &MinWise) -> Result<MinWise, SketchError> {
        let members = Members::new(self.comparable(other)?.concat(), self.overlap(other)?.union());
        Ok(MinWise { hashed: self.hashed, members })
    }

    /// Orders `peers` so that each adds the most to our set and the peers above it. Of two that add
    /// as much, the one that offers us more goes first, and then the one given first.
    ///
    /// ```
    /// # use driftless_sketch::{Id, sample::MinWise};
    /// let sketch = |ids: std::ops::Range<u64>| MinWise::new(ids.map(Id::truncate), 500);
    /// let peers = [sketch(0..8000), sketch(0..9000), sketch(20_000..23_000)];
    /// // The first peer offers more than the third, but nothing that the second does not.
    /// let order: Vec<usize> = sketch(0..2000).rank(&peers)?.iter().map(|offer| offer.peer).collect();
    /// assert_eq!(order, [1, 2, 0]);
    /// # Ok::<(), driftless_sketch::SketchError>(())
    /// ```
    ///
    /// # Errors
    /// As for [`MinWise::overlap`].
    pub fn rank(&self, peers: &[MinWise]) -> Result<Vec<Offer>, SketchError> {
        let mut offers = Vec::with_capacity(peers.len());
        for (peer, sketch) in peers.iter().enumerate() {
            offers.push(Offer { peer, overlap: self.overlap(sketch)?, adds: 0 });
        }
        let mut held = self.clone();
        for place in 0..offers.len() {
            for offer in &mut offers[place..] {
                offer.adds = held
                    .overlap(&peers[offer.peer])?
                    .only_theirs()
                    .min(offer.overlap.only_theirs());
            }
            offers[place..]
                .sort_by_key(|offer| (!offer.adds, !offer.overlap.only_theirs(), offer.peer));
            held = held.union(&peers[offers[place].peer])?;
        }
        Ok(offers)
    }

    /// The sketch as a message: 14 bytes, and 8 a member.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![FORMAT, self.hashed.into()];
        self.members.write(&mut out);
        out
    }

    /// Reads what [`MinWise::to_bytes`] wrote.
    ///
    /// # Errors
    /// If the bytes are not a whole sketch.
    pub fn from_bytes(bytes: &[u8]) -> Result<MinWise, SketchError> {
        let mut reader = Reader::new(bytes, FORMAT)?;
        match reader.u8()? {
            kind @ (0 | 1) => Ok(MinWise { hashed: kind == 1, members: Members::read(reader)? }),
            _ => Err(SketchError::Malformed("a min-wise sketch is of an unknown kind")),
        }
    }
}
