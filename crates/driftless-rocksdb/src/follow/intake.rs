//! Hands the log's changes to the follower's digests, a few thousand at a time.

use std::collections::BTreeMap;
use std::path::Path;

use driftless::backend::BackendError;
use driftless::backend::source::Feed;

use super::debts::Cause;
use super::families::Families;
use super::history::Change;
use super::ledger::{Ledger, List, Page};
use crate::disk::manifest::{FamilyId, Sequence};
use crate::disk::names::FileNumber;
use crate::survey::{entities, followed};

const MAX_ROWS: usize = 4096;
const MAX_KEY_BYTES: usize = 1 << 20;

/// Changes from one log.
pub(super) struct Intake<'a> {
    path: &'a Path,
    families: &'a Families,
    /// By column family, the oldest log with rows that the tables which are accounted for lack.
    unflushed: &'a BTreeMap<FamilyId, FileNumber>,
    ledger: &'a Ledger,
    feed: &'a mut dyn Feed,
    /// No change has a lower number.
    since: Sequence,
    pages: BTreeMap<(List, FamilyId), Page>,
    rows: usize,
    key_bytes: usize,
    /// Whether it has had to commit by itself, in the middle of a record.
    pub was_full: bool,
    pub causes: Vec<Cause>,
}

impl<'a> Intake<'a> {
    pub(super) fn new(
        path: &'a Path,
        families: &'a Families,
        unflushed: &'a BTreeMap<FamilyId, FileNumber>,
        ledger: &'a Ledger,
        feed: &'a mut dyn Feed,
        since: Sequence,
    ) -> Self {
        let (pages, rows, key_bytes, was_full, causes) = Default::default();
        Self {
            path,
            families,
            unflushed,
            ledger,
            feed,
            since,
            pages,
            rows,
            key_bytes,
            was_full,
            causes,
        }
    }

    pub(super) fn take(
        &mut self,
        log: FileNumber,
        id: FamilyId,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<(), BackendError> {
        let family = match self.families.get(id) {
            // Tables cover these rows, and whatever has replaced them around the log since.
            Some(family)
                if Some(log) < family.first_read_from.or(self.unflushed.get(&id).copied()) =>
            {
                return Ok(());
            }
            None if self.families.is_left_out(id) => return Ok(()),
            // One that is unknown is newer than the manifest as it was read, or has been dropped.
            family => family,
        };
        let mut note = |list, items: &[&[u8]]| {
            let page =
                self.pages.entry((list, id)).or_insert_with(|| Page::new(id, log, self.since));
            items.iter().for_each(|item| page.push(item));
        };
        match change {
            Change::DeletedUpTo(end) => note(List::UnflushedRanges, &[key, end]),
            _ => note(List::Unflushed, &[key]),
        }
        if let Some(family) = family {
            let cause = match change {
                Change::Value(value) => self.feed.take(&family.name, key, value).map(|()| None)?,
                Change::Entity => {
                    return Err(entities::refusal(self.path, &family.name, key).into());
                }
                Change::Merged if !family.can_merge => {
                    let feature = "a merge operator that its options do not name exactly".into();
                    return Err(followed::unfollowable(self.path, &family.name, feature).into());
                }
                Change::Merged | Change::Written => {
                    note(List::Owed, &[key]);
                    Some(if change == Change::Merged { Cause::Merge } else { Cause::Transaction })
                }
                Change::DeletedUpTo(end) => {
                    note(List::OwedRanges, &[key, end]);
                    Some(Cause::RangeDeletion)
                }
            };
            let is_news =
                |cause: &Cause| family.first_read_from.is_none() && !self.causes.contains(cause);
            self.causes.extend(cause.filter(is_news));
        }
        (self.rows, self.key_bytes) = (self.rows + 1, self.key_bytes + key.len());
        if self.rows >= MAX_ROWS || self.key_bytes >= MAX_KEY_BYTES {
            self.was_full = true;
            self.commit()?;
        }
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<(), BackendError> {
        // The lists first, so that no crash leaves a key in the digests that they lack.
        for ((list, _), page) in std::mem::take(&mut self.pages) {
            self.ledger.add(list, &page)?;
        }
        (self.rows, self.key_bytes) = (0, 0);
        self.feed.commit()
    }
}
