//! Staging the undoing of whatever was written to the replica while the snapshot arrived. The
//! Merkle values of the base and of the live store tell where to look.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::rows::Record;
use super::{Base, Installer, Staging};
use crate::digest::BUCKET_WIDTH;
use crate::error::{Attempt, Error, Result, Stop};
use crate::record::{Partitions, Place, Settings, Span, Stamp, is_visible};
use crate::store::collection::Tracked;
use crate::store::view::{View, Views};

/// Nobody else may be writing.
pub(super) fn stage(live: Installer<'_>, staging: &Staging, base: &Base<'_>) -> Result<()> {
    let is_covered = |tracked: &Arc<Tracked>| staging.scope.contains(&tracked.name);
    let mut before = base.catalog.collections().into_iter().filter(is_covered);
    if let Some(dropped) = before.find(|tracked| tracked.data.is_dropped()) {
        let name = &dropped.name;
        return Err(Error::not_installed(format!("collection {name:?} was dropped meanwhile")));
    }
    for now in live.catalog.collections().into_iter().filter(is_covered) {
        now.require_trusted()?;
        let then = match base.catalog.find(&now.name) {
            Some(then) => then,
            None => base.catalog.placeholder(&now.name, created_meanwhile(staging, &now)?),
        };
        let freeze = |views: &Views, tracked| views.freeze(tracked, Span::ALL, Partitions::ALL);
        let views = Reverting { now: freeze(live.views, &now)?, then: freeze(base.views, &then)? };
        views.stage(live, staging).map_err(|stop| match stop {
            Stop::Retry => Error::Busy { collection: now.name.clone() },
            Stop::Failed(error) => error,
        })?;
    }
    Ok(())
}

/// The settings of a collection that the base lacks, if what was staged for it suits them.
fn created_meanwhile(staging: &Staging, now: &Tracked) -> Result<Settings> {
    if let Some(mode) = staging.mode_of(&now.name) {
        let staged = Settings::new(mode).shape();
        now.settings.shape().require(staged, &now.name, "in the snapshot")?;
    }
    Ok(now.settings.clone())
}

struct Reverting {
    now: View,
    then: View,
}

impl Reverting {
    fn stage(&self, live: Installer<'_>, staging: &Staging) -> Attempt<()> {
        let may_differ = |span: &Span| {
            let node = self.now.stored_node(*span);
            node.is_none() || node != self.then.stored_node(*span)
        };
        let partitions = Partitions::ALL.iter().map(|partition| partition.span());
        let buckets = |span: Span| span.split(span.width() / BUCKET_WIDTH);
        for bucket in partitions.filter(may_differ).flat_map(buckets).filter(may_differ) {
            let (now, then) = (entries(&self.now, bucket)?, entries(&self.then, bucket)?);
            let added = now.keys().filter(|place| !then.contains_key(place));
            let others = then.iter().filter(|(place, stamp)| now.get(place) != Some(stamp));
            for (place, stamp) in added
                .map(|place| (place, None))
                .chain(others.map(|(place, old)| (place, Some(old))))
            {
                self.put_back(live, staging, &place.key, stamp)?;
            }
        }
        Ok(())
    }

    /// A key that is not staged is the same in the base and in the source.
    fn put_back(
        &self,
        live: Installer<'_>,
        staging: &Staging,
        key: &[u8],
        stamp: Option<&Stamp>,
    ) -> Result<()> {
        let then = &self.then.tracked;
        let slot = staging.slot(then);
        if live.disk.has_meta(&slot.key(key))? {
            return Ok(());
        }
        let value = if is_visible(stamp.copied()) { then.data.get(key)? } else { None };
        if !then.hasher.describes(stamp, key, value.as_deref()) {
            let (key, name) = (key.escape_ascii(), &then.name);
            let reason = format!("the row \"{key}\" of {name:?} was damaged; try again");
            return Err(Error::not_installed(reason));
        }
        live.disk.write_meta_in_order(&[Record::row(slot, key, stamp, &value.unwrap_or_default())])
    }
}

fn entries(view: &View, bucket: Span) -> Attempt<BTreeMap<Place, Stamp>> {
    let mut all = BTreeMap::new();
    view.scan(&[bucket], |page| {
        all.extend(page.into_iter().map(|entry| (entry.place, entry.stamp)));
        Ok(())
    })?;
    Ok(all)
}
