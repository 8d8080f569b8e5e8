//! What the initiator expects of each collection from its earlier syncs with this peer, and what
//! it notes for the next.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::error::Result;
use crate::store::{Drift, Sequence, Store, Tracked};

/// Whether a collection is known to differ when its first sketch is sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Differs {
    Perhaps,
    Surely,
}

pub(super) struct Foresight {
    /// Peers without a name share one.
    peer: String,
    /// Where the journal ended when the sync began.
    began_at: Sequence,
    /// By name, the collections that are to be saved.
    noted: BTreeMap<String, (Arc<Tracked>, Drift)>,
}

impl Foresight {
    pub(super) fn new(store: &Store, peer: Option<&str>) -> Self {
        let (peer, began_at) = (peer.unwrap_or_default().into(), store.journal.last_row());
        Self { peer, began_at, noted: BTreeMap::new() }
    }

    /// The differences to expect, and the round trip that the link had.
    pub(super) fn expect(
        &self,
        tracked: &Tracked,
        differs: Differs,
    ) -> Result<(Option<u64>, Option<Duration>)> {
        let drift = Drift::load(tracked, &self.peer)?;
        let differences = match differs {
            Differs::Perhaps => drift.expected(self.began_at),
            Differs::Surely => drift.expected_if_any(),
        };
        Ok((differences, drift.round_trip()))
    }

    /// Notes how many differences a first sketch would have had to find.
    pub(super) fn note(&mut self, tracked: &Arc<Tracked>, differences: u64) -> Result<()> {
        let mut drift = match self.noted.remove(&tracked.name) {
            Some((_, drift)) => drift,
            None => Drift::load(tracked, &self.peer)?,
        };
        let was_notable = drift.is_notable();
        drift.note(self.began_at, differences);
        if was_notable || drift.is_notable() {
            self.noted.insert(tracked.name.clone(), (Arc::clone(tracked), drift));
        }
        Ok(())
    }

    pub(super) fn save(self, store: &Store, round_trip: Option<Duration>) -> Result<()> {
        let last_row = store.journal.last_row();
        let mut kept =
            self.noted.into_values().filter(|(tracked, _)| tracked.data.handle().is_ok());
        kept.try_for_each(|(tracked, drift)| drift.save(&tracked, &self.peer, last_row, round_trip))
    }
}
