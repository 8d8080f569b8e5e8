//! How much two sets share, and how that is estimated from samples and the sets' true sizes.

/// The sizes of two sets and of their intersection. It is in whole numbers, so that what is derived
/// from it is the same on every platform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overlap {
    ours: u64,
    theirs: u64,
    shared: u64,
}

impl Overlap {
    /// Sets of sizes `ours` and `theirs` with `shared` elements in common, or as many as can be.
    pub fn new(ours: u64, theirs: u64, shared: u64) -> Overlap {
        Overlap { ours, theirs, shared: shared.min(ours).min(theirs) }
    }

    /// How many elements both sets hold.
    pub fn shared(self) -> u64 {
        self.shared
    }

    /// How many only our set holds.
    pub fn only_ours(self) -> u64 {
        self.ours - self.shared
    }

    /// How many only their set holds.
    pub fn only_theirs(self) -> u64 {
        self.theirs - self.shared
    }

    /// How many either holds.
    pub fn union(self) -> u64 {
        self.ours.saturating_add(self.only_theirs())
    }

    /// The share of the union that both hold: 1 for equal sets, even empty ones.
    pub fn resemblance(self) -> f64 {
        share(self.shared, self.union())
    }

    /// The share of their set that ours holds too: 1 if they have nothing to offer.
    pub fn containment(self) -> f64 {
        share(self.shared, self.theirs)
    }

    /// The same overlap, as the other side sees it.
    pub fn reversed(self) -> Overlap {
        Overlap { ours: self.theirs, theirs: self.ours, shared: self.shared }
    }

    /// The likeliest overlap of sets of sizes `ours` and `theirs`, given all the members of each
    /// that pass one random test, sorted.
    ///
    /// Knowing the sizes matters when they are far apart: scaling the samples' own resemblance
    /// would let the larger set's noise swamp the smaller set.
    pub(super) fn likeliest(
        ours: u64,
        our_sample: &[u64],
        theirs: u64,
        their_sample: &[u64],
    ) -> Overlap {
        let both = our_sample.iter().filter(|hash| their_sample.binary_search(hash).is_ok()).count()
            as u64;
        let seen = Overlap::new(our_sample.len() as u64, their_sample.len() as u64, both);
        if seen.union() == 0 {
            return Overlap::new(ours, theirs, 0);
        }
        // The slope of the multinomial log-likelihood, in fixed point. A sample has under 2^32 members.
        let rate = |seen: u64, of: u128| (u128::from(seen) << 90) / of.max(1);
        let rising = |shared: u64| {
            let (only_ours, only_theirs) = (u128::from(ours - shared), u128::from(theirs - shared));
            rate(both, shared.into()) + rate(seen.union(), u128::from(ours) + only_theirs)
                >= rate(seen.only_ours(), only_ours) + rate(seen.only_theirs(), only_theirs)
        };
        let mut high =
            ours.saturating_sub(seen.only_ours()).min(theirs.saturating_sub(seen.only_theirs()));
        let mut low = both.min(high);
        while low < high {
            let middle = low + (high - low).div_ceil(2);
            if rising(middle) { low = middle } else { high = middle - 1 }
        }
        Overlap::new(ours, theirs, low)
    }
}

fn share(part: u64, whole: u64) -> f64 {
    if whole == 0 { 1.0 } else { part as f64 / whole as f64 }
}
