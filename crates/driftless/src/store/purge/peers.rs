//! When each named peer was last proved equal. It is advice for whoever purges tombstones;
//! no guarantee rests on it.

use std::collections::BTreeMap;

use crate::codec::Reader;
use crate::error::Result;
use crate::record::Version;
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow};

const EVERY_COLLECTION: CollectionId = CollectionId(0);

pub(crate) struct Peers<'a>(pub &'a Disk);

impl Peers<'_> {
    /// Notes a sync with `peer` of one collection or of all. `proved` is when it began, if it
    /// left the two equal.
    pub(crate) fn note(
        &self,
        peer: &str,
        collection: Option<CollectionId>,
        proved: Option<Version>,
    ) -> Result<()> {
        let key = Meta::Peer.of(collection.unwrap_or(EVERY_COLLECTION), peer.as_bytes());
        if proved.is_none() && self.0.has_meta(&key)? {
            return Ok(());
        }
        let body = proved.unwrap_or_default().get().to_le_bytes().to_vec();
        self.0.write_meta(&[MetaRow::put(key, body)])
    }

    /// The peers that have not been proved equal since `time`.
    pub(crate) fn behind(&self, collection: CollectionId, time: Version) -> Result<Vec<String>> {
        let mut latest = BTreeMap::<String, Version>::new();
        for id in [EVERY_COLLECTION, collection] {
            self.0.scan_meta(&Meta::Peer.of(id, &[]), |name, body| {
                let proved = body.and_then(|body| Reader(body).u64()).unwrap_or_default();
                let known = latest.entry(String::from_utf8_lossy(name).into_owned()).or_default();
                *known = Version::new(proved).max(*known);
            })?;
        }
        Ok(latest.into_iter().filter(|(_, proved)| *proved < time).map(|(name, _)| name).collect())
    }
}
