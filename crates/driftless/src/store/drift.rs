//! How far a collection had drifted from a peer at their last few syncs.
//!
//! Peers that sync regularly drift about as much each time, so the next sync can send a sketch of
//! the right size at once. It is only a guess: if it is lost or wrong, a sync costs a round trip or
//! a sketch more.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::collection::Tracked;
use super::disk::{Meta, MetaRow, Sequence};
use crate::codec;
use crate::error::Result;

const MAX_SYNCS: usize = 6;
/// Fewer differences are found without a guess.
const MIN_DIFFERENCES: u64 = 5;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Drift {
    /// The last journal row when the last sync ended.
    last_row: u64,
    /// The link's, as last measured.
    round_trip_micros: Option<u64>,
    /// The newest first.
    syncs: Vec<PastSync>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct PastSync {
    /// Whether this replica had been written to since the sync before, if that one is known.
    followed_writes: Option<bool>,
    differences: u64,
}

fn key(tracked: &Tracked, peer: &str) -> Vec<u8> {
    Meta::Drift.of(tracked.id, peer.as_bytes())
}

impl Drift {
    pub(crate) fn load(tracked: &Tracked, peer: &str) -> Result<Self> {
        let body = tracked.data.disk.meta_body(&key(tracked, peer))?;
        Ok(body.and_then(|body| codec::decode(&body)).unwrap_or_default())
    }

    /// Ends a sync, after whose repairs the journal ends at `last_row`.
    pub(crate) fn save(
        self,
        tracked: &Tracked,
        peer: &str,
        last_row: Sequence,
        round_trip: Option<Duration>,
    ) -> Result<()> {
        let micros = round_trip.and_then(|time| time.as_micros().try_into().ok());
        let round_trip_micros = micros.or(self.round_trip_micros);
        let body = codec::encode(&Self { last_row: last_row.0, round_trip_micros, ..self });
        tracked.data.disk.write_meta(&[MetaRow::put(key(tracked, peer), body)])
    }

    pub(crate) fn round_trip(&self) -> Option<Duration> {
        self.round_trip_micros.map(Duration::from_micros)
    }

    /// Whether it is worth a write. Replicas that are always about equal never get one.
    pub(crate) fn is_notable(&self) -> bool {
        self.syncs.iter().any(|sync| sync.differences >= MIN_DIFFERENCES)
    }

    /// Notes what a sync found, which began when the journal ended at `last_row`.
    pub(crate) fn note(&mut self, last_row: Sequence, differences: u64) {
        let followed_writes = (!self.syncs.is_empty()).then_some(last_row.0 != self.last_row);
        self.syncs.insert(0, PastSync { followed_writes, differences });
        self.syncs.truncate(MAX_SYNCS);
    }

    /// The differences to expect while the two may yet prove equal.
    ///
    /// It goes by the last two syncs that were like this one in whether they followed writes here,
    /// and both must have found some. So a sync that only confirms the last wastes no sketch. After
    /// writes, one such sync is evidence enough.
    pub(crate) fn expected(&self, last_row: Sequence) -> Option<u64> {
        let has_written = last_row.0 != self.last_row;
        let is_alike = |sync: &&PastSync| sync.followed_writes != Some(!has_written);
        let alike: Vec<_> = self.syncs.iter().filter(is_alike).take(2).collect();
        let is_steady = alike.iter().all(|sync| sync.differences > 0);
        mean(&alike).filter(|_| is_steady && (has_written || alike.len() == 2))
    }

    /// The differences to expect once it is known that there are some.
    pub(crate) fn expected_if_any(&self) -> Option<u64> {
        mean(&self.syncs.iter().filter(|sync| sync.differences > 0).take(2).collect::<Vec<_>>())
    }
}

fn mean(syncs: &[&PastSync]) -> Option<u64> {
    let sum = syncs.iter().fold(0, |sum: u64, sync| sum.saturating_add(sync.differences));
    sum.checked_div(syncs.len() as u64).filter(|&mean| mean >= MIN_DIFFERENCES)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether it follows writes here, and the differences that it finds.
    type Sync = (bool, u64);

    const WRITTEN: bool = true;
    const QUIET: bool = false;

    /// What each of these syncs expects, given those before it.
    fn guesses(syncs: &[Sync]) -> Vec<u64> {
        let mut drift = Drift::default();
        let sync = |&(has_written, differences): &Sync| {
            let last_row = Sequence(drift.last_row + u64::from(has_written));
            let expected = drift.expected(last_row);
            drift.note(last_row, differences);
            drift.last_row = last_row.0;
            expected.unwrap_or(0)
        };
        syncs.iter().map(sync).collect()
    }

    #[test]
    fn each_pattern_of_syncs_gets_the_guesses_that_suit_it() {
        let cases: [(&str, &[Sync], &[u64]); 6] = [
            ("steady drift", &[(WRITTEN, 100), (WRITTEN, 120), (WRITTEN, 90)], &[0, 100, 110]),
            ("drift on the peer alone", &[(QUIET, 100); 4], &[0, 0, 100, 100]),
            (
                "each sync is confirmed by another",
                &[(WRITTEN, 100), (QUIET, 0), (WRITTEN, 100), (QUIET, 0), (WRITTEN, 100)],
                &[0, 0, 100, 0, 100],
            ),
            (
                "every second sync finds nothing",
                &[(QUIET, 100), (QUIET, 0), (QUIET, 100), (QUIET, 0), (QUIET, 100)],
                &[0; 5],
            ),
            (
                "the drift ends",
                &[(WRITTEN, 100), (WRITTEN, 100), (WRITTEN, 0), (WRITTEN, 0)],
                &[0, 100, 100, 0],
            ),
            ("too little to matter", &[(WRITTEN, 3); 3], &[0; 3]),
        ];
        for (name, syncs, expected) in cases {
            assert_eq!(guesses(syncs), expected, "{name}");
        }
    }
}
