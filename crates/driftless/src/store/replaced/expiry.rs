//! Removing the batches that are older than the time for which they are kept.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::{Alias, BATCHES_PER_PAGE, Batch, Number, ReplacedLog};
use crate::error::Result;
use crate::store::disk::{Meta, MetaRow};

/// Many small ranges would burden an engine, so a run waits up to this long after the last.
const MAX_PAUSE: Duration = Duration::from_secs(60);

/// A compaction rewrites the files at the edges of its range too, so less is not worth one.
const COMPACTION_BYTES: u64 = 16 << 20;

impl ReplacedLog {
    /// [`reclaim`](Self::reclaim), once a request is over: no peer waits for it then, and the
    /// request has succeeded whatever comes of it.
    pub(crate) fn reclaim_after_request(&self) {
        if let Err(cause) = self.reclaim() {
            tracing::warn!(%cause, "what syncs replaced has expired, and could not be removed");
        }
    }

    /// Removes what has expired, if that is due and no undo is running. Otherwise it costs nothing.
    pub(crate) fn reclaim(&self) -> Result<()> {
        let due = self.due.load(SeqCst);
        if due == u64::MAX || self.disk.engine.is_read_only {
            return Ok(());
        }
        let now = self.clock.now();
        // A time that is further off than any pause was set by a clock that ran ahead.
        let is_pausing = (now.get() + 1..=now.after(MAX_PAUSE).get()).contains(&due);
        let Some(_busy) = self.busy.try_lock().filter(|_| !is_pausing) else { return Ok(()) };
        self.remove_expired()?;
        if self.freed.load(SeqCst) >= COMPACTION_BYTES {
            self.freed.store(0, SeqCst);
            let first = self.first_from(Number(0))?.unwrap_or(Number(self.next.load(SeqCst)));
            let kind = Meta::ReplacedChange;
            self.disk.compact_meta(&kind.key(), &first.key(kind, &[]));
        }
        let pause = self.period().map_or(MAX_PAUSE, |period| MAX_PAUSE.min(period / 16));
        self.due.store(now.after(pause).get(), SeqCst);
        Ok(())
    }

    fn remove_expired(&self) -> Result<()> {
        let (end, now) = (self.next.load(SeqCst), self.clock.now());
        let mut from = self.first_from(Number(0))?;
        while let Some(Number(start)) = from.filter(|from| from.0 < end) {
            let until = end.min(start + BATCHES_PER_PAGE);
            let mut run = start..start;
            for (number, batch) in self.page(start, until)? {
                match batch {
                    Some(batch) if self.has_expired(batch.time) => {
                        self.remove_aliases(number, &batch)?;
                        self.freed.fetch_add(batch.bytes, SeqCst);
                    }
                    // It is dated by a clock that ran ahead, and must not hold up the rest.
                    Some(batch) if batch.time > now => {
                        self.remove(std::mem::replace(&mut run, number.0 + 1..number.0 + 1))?;
                        continue;
                    }
                    Some(_) => return self.remove(run),
                    // Its age is unknown, so it goes with the next one that expires.
                    None if self.period().is_some() => continue,
                    None => {}
                }
                run.end = number.0 + 1;
            }
            self.remove(run)?;
            from = self.first_from(Number(until))?;
        }
        Ok(())
    }

    /// An alias serves only changes that are older than its own, and those have expired too.
    fn remove_aliases(&self, number: Number, batch: &Batch) -> Result<()> {
        if !batch.has_aliases {
            return Ok(());
        }
        let aliases = self.changes(number)?.into_iter().filter_map(|(key, change)| {
            Some(MetaRow::delete(Alias::key(batch.collection(), &key, &change?.alias?)))
        });
        self.disk.write_meta_in_order(&aliases.collect::<Vec<_>>())
    }

    fn remove(&self, numbers: Range<u64>) -> Result<()> {
        // The batches go last, so that after a crash they still lead to what is left.
        let kinds = [Meta::ReplacedChange, Meta::ReplacedBatch].into_iter();
        kinds.filter(|_| !numbers.is_empty()).try_for_each(|kind| {
            let [start, end] = [numbers.start, numbers.end].map(|at| Number(at).key(kind, &[]));
            self.disk.clear_meta_between(&start, &end)
        })
    }
}
