//! The side that leads: the hello, the choice of collections, and the end.

mod pairs;
mod passes;
mod settle;
mod visit;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::visit::Opening;
use super::catalog::{Candidate, Catalog, Listed, counterpart, destination};
use super::messages::{Command, Greeting, Hello, MAX_ANNOUNCED, MIN_ANNOUNCED, Request};
use super::options::Rules;
use super::relay::Outbox;
use super::tally::Tally;
use super::terms::Terms;
use super::wire::Revision;
use super::{Channel, NoticeKind, Report, SyncOptions};
use crate::error::{Attempt, Error, Result, Side, Stop};
use crate::record::{Shape, Version};
use crate::store::{Store, Tracked, Unavailable};

pub(super) struct Initiator<'a> {
    store: &'a Arc<Store>,
    channel: &'a mut Channel,
    options: &'a SyncOptions,
    rules: Rules,
    terms: Terms,
    tally: Tally,
    /// The quickest so far, less the time that the peer was busy.
    round_trip: Duration,
    /// Where notices wait for our turn, if a relay drives this sync.
    outbox: Option<Outbox>,
}

pub(crate) async fn initiate(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &SyncOptions,
) -> Result<Report> {
    Initiator::new(store, channel, options, false).run().await.map_err(Stop::into_error)
}

/// What to do about a collection that differs.
enum Course {
    Visit(Shape),
    /// This side would have to create it again.
    Dropped(Side),
    /// Only the destination of a one-way sync has it, with so many records.
    Leave(Side, u64),
}

impl<'a> Initiator<'a> {
    fn new(
        store: &'a Arc<Store>,
        channel: &'a mut Channel,
        options: &'a SyncOptions,
        read_only: bool,
    ) -> Self {
        Self {
            store,
            channel,
            options,
            rules: options.rules,
            terms: Terms::new(store, options.rules, Side::Local, read_only),
            tally: Tally::new(options.listener.clone()),
            round_trip: Duration::MAX,
            outbox: None,
        }
    }

    pub(super) fn driven(
        store: &'a Arc<Store>,
        channel: &'a mut Channel,
        options: &'a SyncOptions,
        read_only: bool,
        outbox: Outbox,
    ) -> Self {
        Self { outbox: Some(outbox), ..Self::new(store, channel, options, read_only) }
    }

    pub(super) async fn run(mut self) -> Attempt<Report> {
        let (started, began) = (Instant::now(), self.store.now());
        self.options.check()?;
        let catalog = Catalog::read(self.store, &self.options.scope, &self.rules)?;
        if !self.rules.dry_run {
            // What the peer learns of must not be lost here in a crash.
            self.store.flush()?;
        }
        let awaits_goodbye = self.exchange(&catalog).await?;
        let level = self.tally.conclude(self.rules.dry_run);
        if self.terms.may_write() {
            self.note_peer((level && self.rules.is_whole()).then_some(began))?;
            self.store.flush()?;
        }
        self.pass_on_notices().await?;
        let mut report = self.tally.report;
        if awaits_goodbye {
            let (in_sync, strategy) = (report.in_sync(), report.strategy());
            self.channel.send(&Command::Bye { in_sync, strategy }).await?;
            if self.channel.revision() >= Revision::Second {
                self.channel.send(&self.store.announced_clock(catalog.collections())).await?;
            }
            self.channel.flush().await;
        }
        (report.verdict.traffic, report.elapsed) = (self.channel.traffic(), started.elapsed());
        Ok(report)
    }

    /// Sends the hello. Gives the greeting, and the collection that the hello opened, if any.
    async fn greet(&mut self, catalog: &Catalog) -> Attempt<(Greeting, Option<Opening>)> {
        // A name that this side lacks may be a mistake, which only the peer's list can tell.
        let only = catalog
            .only()
            .filter(|_| self.options.scope.names().is_none_or(|names| names.len() == 1));
        let prepared = only.map(|only| unless_dropped(self.prepare(Arc::clone(only))));
        let (opening, only) = prepared.transpose()?.flatten().unzip();
        // A relay that does not know revision 2 could not carry it.
        if self.outbox.is_none() || self.channel.was_offered_revision() {
            self.channel.offer_revision().await?;
        }
        let hello = Hello { rules: self.rules, catalog: catalog.hash(), only };
        self.channel.send(&Request::Sync(Box::new(hello))).await?;
        self.channel.send_scope(&self.options.scope).await?;
        let mut greeting = self.channel.receive().await?;
        if let Greeting::Revised { clock } = greeting {
            self.channel.revise();
            self.terms.hear_clock(clock)?;
            greeting = self.channel.receive().await?;
        }
        Ok((greeting, opening))
    }

    /// Gives whether the peer awaits a goodbye.
    async fn exchange(&mut self, catalog: &Catalog) -> Attempt<bool> {
        let (greeting, opening) = self.greet(catalog).await?;
        let is_over =
            matches!(greeting, Greeting::Equal) && self.channel.revision() == Revision::First;
        let candidates = match (greeting, opening) {
            (Greeting::Only, Some(opening)) => {
                self.tally.enter(opening.name());
                return self.visit(opening).await.map(|()| true);
            }
            (Greeting::Equal, _) => BTreeMap::new(),
            (Greeting::Catalog { buckets }, _) => {
                catalog.compare(self.channel, buckets, &self.options.scope).await?
            }
            _ => return Err(Error::protocol("an answer to nothing").into()),
        };
        self.channel.take_turn().await?;
        if is_over && self.outbox.is_none() {
            self.channel.note_peer_is_done();
        }
        let is_unknown =
            |name: &&String| catalog.get(name).is_none() && !candidates.contains_key(*name);
        let unknown = self.options.scope.names().into_iter().flatten().find(is_unknown);
        if let Some(collection) = unknown.cloned() {
            return Err(Error::UnknownCollection { collection }.into());
        }
        // Every mismatch is found before any record moves.
        let several = candidates.len() > 1;
        let courses = candidates
            .iter()
            .map(|(name, candidate)| Ok((name.as_str(), self.course(name, candidate, several)?)));
        for courses in courses.collect::<Result<Vec<_>>>()?.chunks(MAX_ANNOUNCED) {
            self.announce(&candidates, courses).await?;
            for &(name, ref course) in courses {
                self.tally.enter(name);
                match *course {
                    Course::Dropped(side) => self.skip(NoticeKind::DroppedCollection, side),
                    Course::Leave(side, records) => self.tally.unlisted(side, records),
                    Course::Visit(shape) => self.open(catalog, name, shape).await?,
                }
            }
        }
        let mut equal = catalog.collections().filter(|ours| !candidates.contains_key(&ours.name));
        equal.try_for_each(|tracked| self.terms.end_delivery(tracked))?;
        Ok(!is_over)
    }

    /// Lets a side that is about to get many new collections create their spaces together.
    async fn announce(
        &mut self,
        candidates: &BTreeMap<String, Candidate>,
        courses: &[(&str, Course)],
    ) -> Attempt<()> {
        let lacking = |lacks: fn(&Candidate) -> bool| -> Vec<&str> {
            let visits = courses.iter().filter(|(_, course)| matches!(course, Course::Visit(_)));
            visits.map(|&(name, _)| name).filter(|&name| lacks(&candidates[name])).collect()
        };
        let (here, there) =
            (lacking(|one| one.ours.is_none()), lacking(|one| one.theirs.is_none()));
        if here.len() >= MIN_ANNOUNCED && self.terms.receives() {
            self.store.prepare_for_peer(here)?;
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

    async fn open(&mut self, catalog: &Catalog, name: &str, shape: Shape) -> Attempt<()> {
        let prepared = match self.find_collection(catalog, name, shape)? {
            Ok(tracked) => unless_dropped(self.prepare(tracked))?.ok_or(Unavailable::Dropped),
            Err(unavailable) => Err(unavailable),
        };
        match prepared {
            Ok((opening, open)) => {
                self.channel.send(&Command::Open(open)).await?;
                self.visit(opening).await?;
            }
            Err(Unavailable::Dropped) => self.skip(NoticeKind::DroppedCollection, Side::Local),
            Err(Unavailable::Taken) => self.skip(NoticeKind::WithheldCollection, Side::Local),
        }
        Ok(())
    }

    fn find_collection(
        &self,
        catalog: &Catalog,
        name: &str,
        shape: Shape,
    ) -> Result<Result<Arc<Tracked>, Unavailable>> {
        match catalog.get(name) {
            // Even if it has been dropped since, which must not pass for its being empty.
            Some(listed) => listed.require_trusted().map(|()| Ok(Arc::clone(listed))),
            None if self.terms.receives() => destination(self.store, name, shape),
            None => counterpart(self.store, name, shape).map(Ok),
        }
    }

    /// Notes that the current collection is left alone.
    fn skip(&mut self, kind: NoticeKind, side: Side) {
        self.tally.notice(&[], kind, side);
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
                    .map(|()| Course::Visit(ours.shape));
            }
            (Some(ours), None) => (Side::Local, ours, dropped_there),
            (None, Some(theirs)) => (Side::Peer, theirs, self.store.was_dropped(name)),
            (None, None) => return Ok(Course::Dropped(Side::Peer)),
        };
        match self.rules.receives(holder.other()) {
            true if was_dropped => Ok(Course::Dropped(holder.other())),
            false if !self.rules.mirror => Ok(Course::Leave(holder, held.records)),
            _ => {
                self.store.require_no_untracked_rows(name)?;
                held.shape.settings(name).map(|_| Course::Visit(held.shape))
            }
        }
    }

    fn is_guarded(&self) -> bool {
        self.rules.mirror && !self.rules.force && !self.rules.dry_run
    }

    fn note_peer(&self, proved: Option<Version>) -> Result<()> {
        let Some(peer) = &self.options.peer_name else { return Ok(()) };
        let Some(names) = self.options.scope.names() else {
            return self.store.note_peer(peer, None, proved);
        };
        let mut collections = names.iter().filter_map(|name| self.store.find(name));
        collections.try_for_each(|tracked| self.store.note_peer(peer, Some(&tracked), proved))
    }

    async fn pass_on_notices(&mut self) -> Attempt<()> {
        let Some(outbox) = &self.outbox else { return Ok(()) };
        outbox.send(self.channel).await
    }
}

/// Gives nothing where the work failed because its collection was dropped.
fn unless_dropped<T>(attempt: Attempt<T>) -> Attempt<Option<T>> {
    match attempt {
        Err(Stop::Failed(Error::UnknownCollection { .. })) => Ok(None),
        attempt => attempt.map(Some),
    }
}

/// Refuses a mirror that would delete more than half of a collection.
fn guard(collection: &str, deletes: u64, records: u64) -> Result<()> {
    if deletes > records / 2 {
        return Err(Error::MirrorGuard { collection: collection.to_owned(), deletes, records });
    }
    Ok(())
}
