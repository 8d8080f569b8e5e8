//! The side that leads: the hello and the end. [`course`] chooses the collections, and
//! [`collection`] syncs one: [`passes`] finds what differs, and a [`round`] repairs it.

mod collection;
mod course;
mod foresight;
mod pairs;
mod passes;
mod round;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use self::collection::Opening;
use self::foresight::{Differs, Foresight};
use super::cost::{LinkSpeed, RoundTrip};
use super::options::{Direction, Rules, ServeOptions, SyncOptions};
use super::protocol::inventory::Inventory;
use super::protocol::messages::{Command, Greeting, Hello, Request};
use super::protocol::relayed::{self, Outbox};
use super::repair::Permissions;
use super::report::{NoticeKind, Report, Tally};
use super::wire::{Channel, Revision};
use crate::error::{Attempt, Error, Result, Stop};
use crate::record::Version;
use crate::side::Side;
use crate::store::{Install, Store, Tracked};

pub(super) struct Initiator<'a> {
    /// The replica's store, or a snapshot of it.
    store: Arc<Store>,
    channel: &'a mut Channel,
    options: &'a SyncOptions,
    rules: Rules,
    permissions: Permissions,
    tally: Tally,
    round_trip: RoundTrip,
    /// Set if this sync is of a kind whose drift is remembered.
    foresight: Option<Foresight>,
    /// Where notices wait for our turn, if a relay drives this sync.
    outbox: Option<Outbox>,
}

pub(crate) async fn initiate(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &SyncOptions,
) -> Result<Report> {
    let report = Initiator::new(store, channel, options, None)?.run().await;
    if report.is_ok() && !options.rules.dry_run {
        store.replaced.reclaim_after_request();
    }
    report.map_err(Stop::into_error)
}

/// Pulls a snapshot, and leaves it to the caller to apply it.
pub(crate) async fn stage(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: SyncOptions,
) -> Result<(Report, Arc<Install>)> {
    let options = options.snapshot(true).direction(Direction::Pull);
    let mut initiator = Initiator::new(store, channel, &options, None)?;
    let install = initiator.permissions.install.clone();
    let install = install.ok_or_else(|| Error::invalid("a dry run stages nothing"))?;
    Ok((initiator.converse().await.map_err(Stop::into_error)?, install))
}

/// What a sync has that a relay drives.
pub(super) struct Driven<'a> {
    pub outbox: Outbox,
    pub limits: &'a ServeOptions,
}

impl<'a> Initiator<'a> {
    pub(super) fn new(
        store: &Arc<Store>,
        channel: &'a mut Channel,
        options: &'a SyncOptions,
        driven: Option<Driven<'_>>,
    ) -> Result<Self> {
        options.check()?;
        let SyncOptions { rules, scope, .. } = options;
        let (read_only, peer) = match &driven {
            Some(Driven { limits, .. }) => (limits.read_only, &limits.peer_name),
            None => (false, &options.peer_name),
        };
        let cause = store.cause(peer.as_deref());
        let permissions = Permissions::new(store, *rules, scope, Side::Local, read_only, cause)?;
        let foresees = permissions.remembers() && rules.is_whole() && rules.strategy.is_none();
        Ok(Self {
            foresight: foresees.then(|| Foresight::new(store, peer.as_deref())),
            store: Arc::clone(&permissions.store),
            channel,
            options,
            rules: permissions.rules,
            permissions,
            tally: Tally::new(options.listener.clone()),
            round_trip: RoundTrip::default(),
            outbox: driven.map(|driven| driven.outbox),
        })
    }

    pub(super) async fn run(mut self) -> Attempt<Report> {
        let mut report = self.converse().await?;
        if let Some(install) = &self.permissions.install {
            let started = Instant::now();
            install.commit(report.log_index())?;
            report.elapsed += started.elapsed();
        }
        Ok(report)
    }

    async fn converse(&mut self) -> Attempt<Report> {
        let (started, began) = (Instant::now(), self.store.clock.now());
        let inventory = Inventory::read(&self.store, &self.options.scope, &self.rules)?;
        let awaits_goodbye = self.exchange(&inventory).await?;
        let are_equal = self.tally.conclude(self.rules.dry_run);
        if self.rules.installs() {
            self.hand_over_install().await?;
        }
        if self.permissions.remembers() {
            self.note_peer((are_equal && self.rules.is_whole()).then_some(began))?;
        }
        if !self.rules.dry_run {
            // Writes that made the two equal may be new, even if no record has moved.
            self.store.flush()?;
        }
        if let Some(foresight) = self.foresight.take() {
            // After the flush, since it is not worth one.
            foresight.save(&self.store, self.round_trip.known())?;
        }
        self.pass_on_notices().await?;
        let mut report = std::mem::replace(&mut self.tally.report, Report::empty());
        if awaits_goodbye {
            let (in_sync, strategy) = (report.in_sync(), report.strategy());
            self.channel.send(&Command::Bye { in_sync, strategy }).await?;
            if self.channel.revision() >= Revision::Second {
                self.channel.send(&inventory.announced_clock(&self.store)).await?;
            }
            self.channel.flush().await;
        }
        (report.verdict.traffic, report.elapsed) = (self.channel.traffic(), started.elapsed());
        if awaits_goodbye && self.outbox.is_none() {
            self.channel.note_peer_is_done();
        }
        Ok(report)
    }

    /// Fails unless all that differs is staged. If that is on the peer, it has the peer apply it.
    async fn hand_over_install(&mut self) -> Attempt<()> {
        let report = &self.tally.report;
        if !report.in_sync() {
            let (records, collections) = (report.refused(), report.skipped_collections());
            let reason = format!(
                "{records} of its records were refused, too large or damaged, and {collections} of its collections were dropped or are not served"
            );
            self.pass_on_notices().await?;
            return Err(Error::not_installed(reason).into());
        }
        if self.rules.destination() == Side::Peer {
            let log_index = report.log_index().cloned();
            self.store.flush()?;
            self.channel.send(&Command::Install { log_index }).await?;
            self.channel.receive::<bool>().await?;
        }
        Ok(())
    }

    /// Sends the hello. Gives the greeting, and the collection that the hello opened, if any.
    async fn greet(&mut self, inventory: &Inventory) -> Attempt<(Greeting, Option<Opening>)> {
        // A name that this side lacks may be a mistake, which only the peer's list can tell.
        let only = inventory
            .only()
            .filter(|_| self.options.scope.names().is_none_or(|names| names.len() == 1));
        let prepared =
            only.map(|only| unless_dropped(self.prepare(Arc::clone(only), Differs::Perhaps)));
        let (opening, only) = prepared.transpose()?.flatten().unzip();
        let cluster = self.store.cluster.name()?;
        if let Some(name) = cluster.as_ref().filter(|_| self.channel.was_offered_revision()) {
            relayed::send_cluster(self.channel, name).await?;
        }
        // A relay that does not know revision 2 could not carry it.
        if self.outbox.is_none() || self.channel.was_offered_revision() {
            self.channel.offer_revision().await?;
        }
        let hello = Hello { rules: self.rules, inventory: inventory.hash(), only };
        Request::sync(hello).send(self.channel, cluster.as_deref()).await?;
        self.channel.send_scope(&self.options.scope).await?;
        let explain = |error: Error| self.rules.explain(error.after_naming(cluster.as_deref()));
        let mut greeting = self.channel.receive().await.map_err(|stop| stop.map(explain))?;
        if let Greeting::Revised { clock } = greeting {
            self.channel.revise();
            self.permissions.hear_clock(clock)?;
            if self.rules.snapshot {
                let mut both = [self.store.log_index()?, self.channel.receive().await?];
                if self.rules.destination() == Side::Local {
                    both.reverse();
                }
                self.tally.report.log_indexes = Some(both);
            }
            greeting = self.channel.receive().await?;
        }
        let (cause, report) = (&self.permissions.cause, &mut self.tally.report);
        if let Greeting::Keeping { id } = greeting {
            cause.take_id(id);
            (report.is_kept, greeting) = (true, self.channel.receive().await?);
        }
        report.is_kept |= cause.is_kept();
        report.sync_id = cause.id();
        Ok((greeting, opening))
    }

    /// Gives whether the peer awaits a goodbye.
    async fn exchange(&mut self, inventory: &Inventory) -> Attempt<bool> {
        let (greeting, opening) = self.greet(inventory).await?;
        let is_over =
            matches!(greeting, Greeting::Equal) && self.channel.revision() == Revision::First;
        if let Some(unused) = opening.as_ref().filter(|_| !matches!(greeting, Greeting::Only)) {
            self.note_drift(unused.tracked(), 0)?;
        }
        let candidates = match (greeting, opening) {
            (Greeting::Only, Some(opening)) => {
                self.tally.enter(&opening.tracked().name);
                return self.sync_collection(opening).await.map(|()| true);
            }
            (Greeting::Equal, _) => BTreeMap::new(),
            (Greeting::Catalog { buckets }, _) => {
                inventory.compare(self.channel, buckets, &self.options.scope).await?
            }
            _ => return Err(Error::protocol("an answer to nothing").into()),
        };
        self.channel.take_turn().await?;
        if is_over && self.outbox.is_none() {
            self.channel.note_peer_is_done();
        }
        let is_unknown =
            |name: &&String| inventory.get(name).is_none() && !candidates.contains_key(*name);
        let unknown = self.options.scope.names().into_iter().flatten().find(is_unknown);
        if let Some(collection) = unknown.cloned() {
            return Err(Error::UnknownCollection { collection }.into());
        }
        self.sync_candidates(inventory, &candidates).await?;
        let mut equal = inventory.collections().filter(|ours| !candidates.contains_key(&ours.name));
        equal.try_for_each(|tracked| self.permissions.end_delivery(tracked))?;
        Ok(!is_over)
    }

    fn speed(&self) -> LinkSpeed {
        self.rules.link.speed(self.round_trip.known().unwrap_or_default())
    }

    /// Comes before a turn in which records may move, or in whose answer they may.
    fn compress_if_slow(&mut self) {
        self.channel.compress(self.speed().repays_compression());
    }

    fn note_drift(&mut self, tracked: &Arc<Tracked>, differences: u64) -> Result<()> {
        // A peer of release 1 would drop the sketch that this leads to.
        let differences = if self.channel.revision() == Revision::First { 0 } else { differences };
        self.foresight.as_mut().map_or(Ok(()), |foresight| foresight.note(tracked, differences))
    }

    /// Notes that the current collection is left alone.
    fn skip(&mut self, kind: NoticeKind, side: Side) {
        self.tally.notice(&[], kind, side);
    }

    fn is_guarded(&self) -> bool {
        self.rules.mirror && !self.rules.force && !self.rules.dry_run
    }

    fn note_peer(&self, proved: Option<Version>) -> Result<()> {
        let Some(peer) = &self.options.peer_name else { return Ok(()) };
        let Some(names) = self.options.scope.names() else {
            return self.store.peers().note(peer, None, proved);
        };
        let mut collections = names.iter().filter_map(|name| self.store.catalog.find(name));
        collections.try_for_each(|tracked| self.store.peers().note(peer, Some(tracked.id), proved))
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
