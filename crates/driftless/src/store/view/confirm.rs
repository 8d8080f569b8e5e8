//! Reads a follower's rows before their keys are reported or sent, since a compaction filter
//! changes rows with no sign in the log.

use crate::backend::source::Source;
use crate::error::{Error, Result};
use crate::record::{Entry, Stamp};
use crate::store::collection::Tracked;

/// The entries as their rows are. The source hears of those that were otherwise.
pub(super) fn confirmed(
    source: &dyn Source,
    tracked: &Tracked,
    entries: Vec<Entry>,
) -> Result<Vec<Entry>> {
    let mut order: Vec<_> = (0..entries.len()).collect();
    order.sort_unstable_by_key(|&at| &entries[at].place.key);
    let keys: Vec<&[u8]> = order.iter().map(|&at| &*entries[at].place.key).collect();
    let mut stamps: Vec<_> = entries.iter().map(|entry| Some(entry.stamp)).collect();
    let mut stale = Vec::new();
    let mut take = |at: usize, value: Option<&[u8]>| {
        let (key, old) = (keys[at], entries[order[at]].stamp);
        if !tracked.hasher.describes(Some(&old), key, value) {
            let content = tracked.hasher.content(key, value);
            stamps[order[at]] = value.map(|_| Stamp::new(true, old.time, content));
            stale.push(key);
        }
    };
    if tracked.data.disk.engine.is_read_only {
        // A snapshot has rows of its own.
        for (at, key) in keys.iter().enumerate() {
            take(at, tracked.data.get(key)?.as_deref());
        }
    } else {
        source.confirm(&tracked.name, &keys, &mut take).map_err(Error::of_callback)?;
    }
    if !stale.is_empty() {
        source.doubt(&tracked.name, &stale).map_err(Error::of_callback)?;
    }
    let entry =
        |(Entry { place, .. }, stamp): (Entry, Option<Stamp>)| Some(Entry { place, stamp: stamp? });
    Ok(entries.into_iter().zip(stamps).filter_map(entry).collect())
}
