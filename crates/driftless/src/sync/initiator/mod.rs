//! The side that leads: the hello, the choice of collections, and the end.

mod pairs;
mod passes;
mod settle;
mod visit;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalog::{Candidate, Catalog, Listed, counterpart};
use super::messages::{Command, Greeting, Hello, Request};
use super::options::Rules;
use super::relay::Outbox;
use super::tally::Tally;
use super::{Channel, NoticeKind, Report, SyncOptions};
use crate::error::{Attempt, Error, Result, Side, Stop};
use crate::record::{Shape, Version};
use crate::store::{MirrorWatch, Store};

pub(super) struct Initiator<'a> {
    store: &'a Arc<Store>,
    channel: &'a mut Channel,
    options: &'a SyncOptions,
    rules: Rules,
    tally: Tally,
    mirror: Option<Arc<MirrorWatch>>,
    /// The quickest so far, less the time that the peer was busy.
    round_trip: Duration,
    read_only: bool,
    /// Where notices wait for our turn, if a relay drives this sync.
    outbox: Option<Outbox>,
}

pub(crate) async fn initiate(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &SyncOptions,
) -> Result<Report> {
    Initiator::new(store, channel, options).run().await.map_err(Stop::into_error)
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
    pub(super) fn new(
        store: &'a Arc<Store>,
        channel: &'a mut Channel,
        options: &'a SyncOptions,
    ) -> Self {
        Self {
            store,
            channel,
            options,
            rules: options.rules,
            tally: Tally::new(options.listener.clone()),
            mirror: None,
            round_trip: Duration::MAX,
            read_only: false,
            outbox: None,
        }
    }

    pub(super) fn driven(self, read_only: bool, outbox: Outbox) -> Self {
        Self { read_only, outbox: Some(outbox), ..self }
    }

    fn may_write(&self) -> bool {
        !self.read_only && !self.rules.dry_run
    }

    fn receives(&self) -> bool {
        self.may_write() && self.rules.receives(Side::Local)
    }

    pub(super) async fn run(mut self) -> Attempt<Report> {
        let (started, began) = (Instant::now(), self.store.now());
        self.options.check()?;
        self.mirror = (self.rules.mirror && self.receives()).then(|| self.store.watch_for_mirror());
        let catalog = Catalog::read(self.store, &self.options.scope, &self.rules)?;
        if !self.rules.dry_run {
            // What the peer learns of must not be lost here in a crash.
            self.store.flush()?;
        }
        let differed = self.exchange(&catalog).await?;
        let level = self.tally.conclude(self.rules.dry_run);
        if self.may_write() {
            self.note_peer((level && self.rules.is_whole()).then_some(began))?;
            self.store.flush()?;
        }
        self.pass_on_notices().await?;
        let mut report = self.tally.report;
        if differed {
            self.channel
                .send(&Command::Bye { in_sync: report.in_sync(), strategy: report.strategy() })
                .await?;
            self.channel.flush().await;
        }
        (report.verdict.traffic, report.elapsed) = (self.channel.traffic(), started.elapsed());
        Ok(report)
    }

    /// Gives whether the hello found a difference, so that the peer awaits a goodbye.
    async fn exchange(&mut self, catalog: &Catalog) -> Attempt<bool> {
        // A name that this side lacks may be a mistake, which only the peer's list can tell.
        let only = catalog
            .only()
            .filter(|_| self.options.scope.names().is_none_or(|names| names.len() == 1));
        let (opening, only) = only.map(|only| self.prepare(Arc::clone(only))).transpose()?.unzip();
        let hello = Hello { rules: self.rules, catalog: catalog.hash(), only };
        self.channel.send(&Request::Sync(Box::new(hello))).await?;
        self.channel.send_scope(&self.options.scope).await?;
        let greeting = self.channel.receive().await?;
        let candidates = match (&greeting, opening) {
            (Greeting::Only, None) => return Err(Error::protocol("an answer to nothing").into()),
            (Greeting::Only, Some(opening)) => {
                self.tally.enter(opening.name());
                self.visit(opening).await?;
                BTreeMap::new()
            }
            (Greeting::Equal, _) => BTreeMap::new(),
            (Greeting::Catalog { buckets }, _) => {
                catalog.compare(self.channel, *buckets, &self.options.scope).await?
            }
        };
        self.channel.take_turn().await?;
        if matches!(greeting, Greeting::Equal) && self.outbox.is_none() {
            self.channel.note_peer_is_done();
        }
        let is_unknown =
            |name: &&String| !catalog.contains(name) && !candidates.contains_key(*name);
        let unknown = self.options.scope.names().into_iter().flatten().find(is_unknown);
        if let Some(collection) = unknown.cloned() {
            return Err(Error::UnknownCollection { collection }.into());
        }
        // Every mismatch is found before any record moves.
        let several = candidates.len() > 1;
        let courses =
            candidates.iter().map(|(name, candidate)| self.course(name, candidate, several));
        for (name, course) in candidates.keys().zip(courses.collect::<Result<Vec<_>>>()?) {
            self.tally.enter(name);
            match course {
                Course::Dropped(side) => {
                    self.tally.notice(&[], NoticeKind::DroppedCollection, side)
                }
                Course::Leave(side, records) => self.tally.unlisted(side, records),
                Course::Visit(shape) => {
                    let (opening, open) =
                        self.prepare(counterpart(self.store, name, shape, self.receives())?)?;
                    self.channel.send(&Command::Open(open)).await?;
                    self.visit(opening).await?;
                }
            }
        }
        Ok(!matches!(greeting, Greeting::Equal))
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
            let (records, source) = self.destination().pick((ours, theirs), (theirs, ours));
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

    /// The side that a mirror changes.
    fn destination(&self) -> Side {
        if self.rules.receives(Side::Local) { Side::Local } else { Side::Peer }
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

/// Refuses a mirror that would delete more than half of a collection.
fn guard(collection: &str, deletes: u64, records: u64) -> Result<()> {
    if deletes > records / 2 {
        return Err(Error::MirrorGuard { collection: collection.to_owned(), deletes, records });
    }
    Ok(())
}
