//! What the initiator does about each collection that is not proved equal.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::foresight::Differs;
use super::{Initiator, guard, unless_dropped};
use crate::error::{Attempt, Result};
use crate::record::Shape;
use crate::side::Side;
use crate::store::{Tracked, Unavailable};
use crate::sync::protocol::inventory::{Candidate, Inventory, Listed};
use crate::sync::protocol::messages::{Command, MAX_ANNOUNCED, MIN_ANNOUNCED};
use crate::sync::repair::{counterpart, destination};
use crate::sync::report::NoticeKind;
use crate::sync::strategy::opening;
use crate::sync::wire::Revision;

/// What to do about a collection that differs.
enum Course {
    Sync(Shape),
    /// This side would have to create it again.
    Dropped(Side),
    /// Only the destination of a one-way sync has it, with so many records.
    Leave(Side, u64),
}

impl Initiator<'_> {
    pub(super) async fn sync_candidates(
        &mut self,
        inventory: &Inventory,
        candidates: &BTreeMap<String, Candidate>,
    ) -> Attempt<()> {
        // Every mismatch is found before any record moves.
        let several = candidates.len() > 1;
        let courses = candidates
            .iter()
            .map(|(name, candidate)| Ok((name.as_str(), self.course(name, candidate, several)?)));
        for courses in courses.collect::<Result<Vec<_>>>()?.chunks(MAX_ANNOUNCED) {
            self.announce(candidates, courses).await?;
            for &(name, ref course) in courses {
                self.tally.enter(name);
                match *course {
                    Course::Dropped(side) => self.skip(NoticeKind::DroppedCollection, side),
                    Course::Leave(side, records) => self.tally.unlisted(side, records),
                    Course::Sync(shape) => self.open(inventory, name, shape).await?,
                }
            }
        }
        Ok(())
    }

    fn course(&self, name: &str, candidate: &Candidate, several: bool) -> Result<Course> {
        let (theirs, dropped_there) = match candidate.theirs {
            Some(Listed::Held(theirs)) => (Some(theirs), false),
            listed => (None, listed.is_some()),
        };
        if several && self.is_guarded() {
            // The guard looks closer later. This keeps a wrong source from touching anything.
            let [ours, theirs] =
                [candidate.ours, theirs].map(|held| held.map_or(0, |held| held.records));
            let (records, source) = self.rules.destination().pick((ours, theirs), (theirs, ours));
            guard(name, records.saturating_sub(source), records)?;
        }
        let (holder, held, was_dropped) = match (candidate.ours, theirs) {
            (Some(ours), Some(theirs)) => {
                return ours
                    .shape
                    .require(theirs.shape, name, "on the peer")
                    .map(|()| Course::Sync(ours.shape));
            }
            (Some(ours), None) => (Side::Local, ours, dropped_there),
            (None, Some(theirs)) => (Side::Peer, theirs, self.store.catalog.was_dropped(name)),
            (None, None) => return Ok(Course::Dropped(Side::Peer)),
        };
        match self.rules.receives(holder.other()) {
            true if was_dropped => Ok(Course::Dropped(holder.other())),
            false if !self.rules.mirror => Ok(Course::Leave(holder, held.records)),
            _ => {
                self.store.catalog.require_no_untracked_rows(name)?;
                held.shape.settings(name).map(|_| Course::Sync(held.shape))
            }
        }
    }

    /// Lets a side that is about to get many new collections create their spaces together.
    async fn announce(
        &mut self,
        candidates: &BTreeMap<String, Candidate>,
        courses: &[(&str, Course)],
    ) -> Attempt<()> {
        let lacking = |lacks: fn(&Candidate) -> bool| -> Vec<&str> {
            let synced = courses.iter().filter(|(_, course)| matches!(course, Course::Sync(_)));
            synced.map(|&(name, _)| name).filter(|&name| lacks(&candidates[name])).collect()
        };
        let (here, there) =
            (lacking(|one| one.ours.is_none()), lacking(|one| one.theirs.is_none()));
        if here.len() >= MIN_ANNOUNCED && self.permissions.applies() {
            self.store.catalog.prepare_for_peer(here)?;
        }
        let peer_receives = self.rules.receives(Side::Peer) && !self.rules.dry_run;
        if there.len() >= MIN_ANNOUNCED
            && peer_receives
            && self.channel.revision() >= Revision::Second
        {
            self.channel.send(&Command::Announce).await?;
            self.channel.send_list(&there).await?;
        }
        Ok(())
    }

    async fn open(&mut self, inventory: &Inventory, name: &str, shape: Shape) -> Attempt<()> {
        let prepared = match self.find_collection(inventory, name, shape)? {
            Ok(tracked) => {
                unless_dropped(self.prepare(tracked, Differs::Surely))?.ok_or(Unavailable::Dropped)
            }
            Err(unavailable) => Err(unavailable),
        };
        match prepared {
            Ok((opening, open)) => {
                if opening::is_ahead(&open.begin.probe) {
                    // It may need a frame to itself.
                    self.channel.flush().await;
                }
                self.channel.send(&Command::Open(open)).await?;
                self.sync_collection(opening).await?;
            }
            Err(Unavailable::Dropped) => self.skip(NoticeKind::DroppedCollection, Side::Local),
            Err(Unavailable::Taken) => self.skip(NoticeKind::WithheldCollection, Side::Local),
        }
        Ok(())
    }

    fn find_collection(
        &self,
        inventory: &Inventory,
        name: &str,
        shape: Shape,
    ) -> Result<Result<Arc<Tracked>, Unavailable>> {
        match inventory.get(name) {
            // Even if it has been dropped since, which must not pass for its being empty.
            Some(listed) => listed.require_trusted().map(|()| Ok(Arc::clone(listed))),
            None if self.permissions.applies() => destination(&self.store, name, shape),
            None => counterpart(&self.store, name, shape).map(Ok),
        }
    }
}
