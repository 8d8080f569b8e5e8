//! When each named peer was last proved equal. It is advice for whoever purges tombstones;
//! no guarantee rests on it.

use std::collections::BTreeMap;

use super::rows::{CollectionId, Meta, MetaRow};
use super::{Store, Tracked};
use crate::codec::Reader;
use crate::error::Result;
use crate::record::Version;

const EVERY_COLLECTION: CollectionId = CollectionId(0);

impl Store {
    /// Notes a sync with `peer` of one collection or of all. `proved` is when it began, if it
    /// left the two equal.
    pub(crate) fn note_peer(
        &self,
        peer: &str,
        tracked: Option<&Tracked>,
        proved: Option<Version>,
    ) -> Result<()> {
        let key =
            Meta::Peer.of(tracked.map_or(EVERY_COLLECTION, |tracked| tracked.id), peer.as_bytes());
        if proved.is_none() && self.engine.get(&self.meta, &key)?.is_some() {
            return Ok(());
        }
        let body = proved.unwrap_or_default().get().to_le_bytes().to_vec();
        self.write_meta(&[MetaRow::put(key, body)])
    }

    /// The peers that have not been proved equal since `time`.
    pub(crate) fn peers_behind(&self, tracked: &Tracked, time: Version) -> Result<Vec<String>> {
        let mut latest = BTreeMap::<String, Version>::new();
        for id in [EVERY_COLLECTION, tracked.id] {
            self.scan_meta(&Meta::Peer.of(id, &[]), |name, body| {
                let proved = body.and_then(|body| Reader(body).u64()).unwrap_or_default();
                let known = latest.entry(String::from_utf8_lossy(name).into_owned()).or_default();
                *known = Version::new(proved).max(*known);
            })?;
        }
        Ok(latest.into_iter().filter(|(_, proved)| *proved < time).map(|(name, _)| name).collect())
    }
}
