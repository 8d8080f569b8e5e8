//! From profiles to estimates, and to a ranking of peers.

use std::cmp::Reverse;

use driftless_sketch::SketchError;
use driftless_sketch::sample::{MinWise, Overlap};

use super::Profile;
use super::profile::SAMPLE_IDS;
use crate::error::{Error, Result};

/// Once more than one in so many entries differs, the min-wise sketch has the smaller error.
const FAR: u64 = 6;

/// About how much two replicas differ.
///
/// It counts records and tombstones as a sync sees them, so a changed key is one on each side. It
/// is zero only for equal roots, nearly always exact up to about 50, and beyond that has a
/// standard error of about 11%.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Estimate(Overlap);

impl Estimate {
    /// How many entries only one of the two holds.
    pub fn difference(&self) -> u64 {
        self.only_local().saturating_add(self.only_peer())
    }

    /// How many only this side holds.
    pub fn only_local(&self) -> u64 {
        self.0.only_ours()
    }

    /// How many only the peer holds, which is what it offers.
    pub fn only_peer(&self) -> u64 {
        self.0.only_theirs()
    }

    /// The entries that both hold, as a share of those that either does.
    pub fn resemblance(&self) -> f64 {
        self.0.resemblance()
    }

    /// The share of the peer's entries that this side holds too.
    pub fn containment(&self) -> f64 {
        self.0.containment()
    }

    fn is_far(&self) -> bool {
        self.difference() > self.0.union() / FAR
    }
}

/// A peer's place in a [ranking](Profile::rank).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ranked {
    peer: usize,
    estimate: Estimate,
    adds: u64,
}

impl Ranked {
    /// The peer's index among those given.
    pub fn peer(&self) -> usize {
        self.peer
    }

    /// How it differs from this side.
    pub fn estimate(&self) -> Estimate {
        self.estimate
    }

    /// About how many of its entries this side lacks.
    pub fn offers(&self) -> u64 {
        self.estimate.only_peer()
    }

    /// About how many of those no peer ranked above it holds.
    pub fn adds(&self) -> u64 {
        self.adds
    }
}

impl Profile {
    /// Estimates how the replica of this profile differs from that of `peer`.
    ///
    /// A profile has room for the settings of about thirty collections. A mismatch in a later one
    /// looks like a difference in every record.
    ///
    /// # Errors
    ///
    /// [`WrongCluster`](crate::Error::WrongCluster) if the two are of different clusters,
    /// [`SettingsMismatch`](crate::Error::SettingsMismatch) if a collection has other settings
    /// there, and [`Protocol`](crate::Error::Protocol) if the two samples were not made alike.
    pub fn compare(&self, peer: &Self) -> Result<Estimate> {
        Error::unless_same_cluster(self.cluster.as_deref(), peer.cluster.as_deref())?;
        for (name, ours) in &self.shapes {
            if let Some((_, theirs)) = peer.shapes.iter().find(|(other, _)| other == name) {
                ours.require(*theirs, name, "on the peer")?;
            }
        }
        let (ours, theirs) = (self.entries(), peer.entries());
        if self.hash == peer.hash {
            return Ok(Estimate(Overlap::new(ours, theirs, ours)));
        }
        let sampled = Estimate(self.sample.overlap(&peer.sample).map_err(foreign)?);
        let shared = if sampled.is_far() || ours.max(theirs) <= SAMPLE_IDS as u64 {
            sampled.0.shared()
        } else {
            ours.saturating_add(theirs).saturating_sub(self.strata.difference(&peer.strata)) / 2
        };
        Ok(Estimate(Overlap::new(ours, theirs, shared.min(ours.max(theirs).saturating_sub(1)))))
    }

    /// Orders `peers` so that each adds the most to this side and the peers above it. Of two that
    /// add as much, the one that offers more goes first.
    ///
    /// # Errors
    ///
    /// As [`compare`](Self::compare), for any of the peers.
    pub fn rank(&self, peers: &[Self]) -> Result<Vec<Ranked>> {
        let estimates = peers.iter().map(|peer| self.compare(peer)).collect::<Result<Vec<_>>>()?;
        let offers = if estimates.iter().any(Estimate::is_far) {
            self.sample.rank(&peers.iter().map(|peer| peer.sample.clone()).collect::<Vec<_>>())
        } else {
            // Samples of the whole would see no difference, so rank samples of what each offers.
            let offered = (peers.iter().zip(&estimates)).map(|(peer, estimate)| {
                self.strata.only_theirs(&peer.strata, estimate.only_peer())
            });
            MinWise::from_sorted([], 1, 0).rank(&offered.collect::<Vec<_>>())
        };
        let mut ranking: Vec<_> = (offers.map_err(foreign)?.into_iter())
            .map(|offer| {
                let estimate = estimates[offer.peer];
                Ranked { peer: offer.peer, estimate, adds: offer.adds.min(estimate.only_peer()) }
            })
            .collect();
        ranking.sort_by_key(|ranked| Reverse((ranked.adds, ranked.offers())));
        if let Some(best) = ranking.first_mut() {
            best.adds = best.offers();
        }
        Ok(ranking)
    }
}

fn foreign(_: SketchError) -> Error {
    Error::protocol("a profile with a sample of another kind")
}
