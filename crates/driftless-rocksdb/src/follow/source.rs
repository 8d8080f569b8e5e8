//! A RocksDB database as the source of a follower: when to read the log, when to pay what is
//! owed, and which view of the rows to give.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use driftless::backend::BackendError;
use driftless::backend::source::{Feed, Following, Goal, RowVisitor, Rows, Source};
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use super::history::History;
use super::ledger::{Ledger, List, Page, Plan};
use super::payment::{Pace, Payment};
use super::tail::{Files, Tail};
use super::view::{Studio, View};
use crate::disk::manifest::FamilyId;
use crate::error::Error;
use crate::survey::followed;

/// A live owner may replace any file at the moment when it is read.
const MAX_TRIES: u32 = 8;
/// How often one attempt reads on, because the owner has replaced the tables that it was to open.
const MAX_OUTRUN: u32 = 32;
const RETRY_REST: Duration = Duration::from_millis(5);
/// A failure that took this long to meet is tried only once more.
const MAX_QUICK_FAILURE: Duration = Duration::from_secs(10);
/// Opening a view replays the owner's log. Unasked, that takes at most one part in so many of the time.
const REST_PER_PAYMENT: u32 = 10;
const MIN_PAYMENT_REST: Duration = Duration::from_secs(1);
/// A view that is behind keeps deleted tables on the owner's disk, so it goes after this.
const MAX_STALE_AGE: Duration = Duration::from_secs(10);

/// A view that is opened when it is first needed.
#[derive(Default)]
struct Slot {
    view: Option<Arc<View>>,
    /// Whether it was opened at the follower's place, and not at whatever the files held by then.
    is_exact: bool,
    /// Since when the follower has been further on.
    stale_since: Option<Instant>,
}

impl Slot {
    fn holding(view: &Arc<View>, is_exact: bool) -> Self {
        Self { view: Some(Arc::clone(view)), is_exact, stale_since: None }
    }

    fn fall_behind(&mut self) {
        if self.view.is_some() {
            self.stale_since.get_or_insert_with(Instant::now);
        }
    }

    fn drop_if_stale_for(&mut self, time: Duration) {
        if self.stale_since.is_some_and(|since| since.elapsed() >= time) {
            *self = Self::default();
        }
    }
}

/// What only one catch-up, or one confirmation, uses at a time.
struct Work {
    /// `None` after a failure.
    tail: Option<Tail>,
    /// The tables without the log, which open at once.
    tables: Option<Arc<View>>,
    next_payment: Instant,
}

pub(super) struct RocksSource {
    // Whoever holds `work` may take either of the others.
    work: Mutex<Work>,
    rows: Mutex<Slot>,
    following: Mutex<Following>,
    plan: Plan,
    studio: Studio,
    ledger: Ledger,
}

impl RocksSource {
    pub(super) fn new(plan: Plan, ledger: Ledger, scratch: PathBuf) -> Self {
        let mut following = Following::default();
        following.path.clone_from(&plan.database);
        let work = Work { tail: None, tables: None, next_payment: Instant::now() };
        let studio = Studio::new(plan.database.clone(), scratch);
        Self {
            work: work.into(),
            rows: Mutex::default(),
            following: following.into(),
            plan,
            studio,
            ledger,
        }
    }

    fn attempt(
        &self,
        work: &mut Work,
        feed: &mut dyn Feed,
        goal: Goal,
    ) -> Result<(), BackendError> {
        let is_relied_on = goal != Goal::KeepUp;
        let mut outrun = 0;
        loop {
            let mut tail = self.advance(work, feed, is_relied_on)?;
            let owes = !tail.state.debts.is_empty()
                || !self.ledger.is_empty(List::Owed)?
                || !self.ledger.is_empty(List::OwedRanges)?;
            let pays = owes && (is_relied_on || Instant::now() >= work.next_payment);
            // A failure here leaves the tail as good as it was, with the logs that it holds.
            let view = match self.prepare(&tail, is_relied_on, pays || goal == Goal::Exact) {
                Ok(view) => view,
                Err(error) => {
                    // A compaction may have replaced a table while the log was read. The less
                    // there is left to read, the less likely that is.
                    outrun += 1;
                    let was_outrun = outrun <= MAX_OUTRUN && tail.files.edits.has_more();
                    work.tail = Some(tail);
                    if was_outrun {
                        continue;
                    }
                    return Err(error.into());
                }
            };
            let mut is_level = !owes;
            if let Some(view) = view.filter(|_| pays) {
                let began = Instant::now();
                is_level = self.pay(&mut tail, &view.0, feed)?;
                let rest = MIN_PAYMENT_REST.max(view.1 * REST_PER_PAYMENT);
                work.next_payment = if is_level { Instant::now() + rest } else { began };
            }
            self.publish(&tail);
            let last = tail.last_sequence();
            work.tail = Some(tail);
            if is_level {
                return feed.set_log_index(last.0);
            } else if !is_relied_on {
                return Ok(());
            }
        }
    }

    /// Takes the tail out of `work`, so that any failure drops it.
    fn advance(
        &self,
        work: &mut Work,
        feed: &mut dyn Feed,
        is_relied_on: bool,
    ) -> Result<Tail, BackendError> {
        let kept = work.tail.take().filter(Tail::is_current);
        let is_new = kept.is_none();
        let mut tail = kept.map_or_else(|| Tail::open(&self.plan, &self.ledger), Ok)?;
        let edits = tail.state.manifest;
        let has_moved = tail.advance(&self.plan, &self.ledger, feed, is_relied_on)? || is_new;
        if is_new || tail.state.manifest != edits {
            work.tables = None;
        }
        let mut rows = self.rows.lock();
        if has_moved {
            rows.fall_behind();
        }
        rows.drop_if_stale_for(if is_relied_on { Duration::ZERO } else { MAX_STALE_AGE });
        Ok(tail)
    }

    /// With `needs_view`, gives one that is exactly at the tail's place, and how long that took.
    fn prepare(
        &self,
        tail: &Tail,
        checks: bool,
        needs_view: bool,
    ) -> Result<Option<(Arc<View>, Duration)>, Error> {
        let (began, files) = (Instant::now(), &tail.files);
        for family in tail
            .families
            .ids()
            .filter(|_| checks)
            .filter_map(|id| files.edits.manifest.families.get(&id))
        {
            // A table that has gone since the manifest was read may have been replaced.
            followed::check_present(&self.plan.database, family)
                .or_else(|error| if files.edits.has_more() { Ok(()) } else { Err(error) })?;
        }
        if !needs_view {
            return Ok(None);
        }
        let mut rows = self.rows.lock();
        rows.drop_if_stale_for(Duration::ZERO);
        let is_exact = rows.is_exact;
        let view = match rows.view.take().filter(|_| is_exact) {
            Some(view) => view,
            None => {
                let cut = files.cut(files.logs.read_so_far(), &tail.state.history);
                Arc::new(self.studio.open(&cut, &files.options, |name| self.plan.wants(name))?)
            }
        };
        *rows = Slot::holding(&view, true);
        Ok(Some((view, began.elapsed())))
    }

    fn pay(&self, tail: &mut Tail, view: &View, feed: &mut dyn Feed) -> Result<bool, BackendError> {
        let payment = Payment {
            path: &self.plan.database,
            view,
            tables: &tail.files.edits.tables,
            first_logs: tail.families.ids().map(|id| (id, tail.files.first_log_of(id))).collect(),
            state: &mut tail.state,
            ledger: &self.ledger,
            feed,
            pace: Pace::new(self.plan.rows_per_second),
            taken: 0,
        };
        tail.files.logs.holding(|| payment.run())
    }

    fn publish(&self, Tail { files, state, .. }: &Tail) {
        let filter =
            |name: &String| Some((name.clone(), followed::filter(&files.options, name)?.into()));
        let mut following = self.following.lock();
        following.rereads = state.rereads;
        following.reread_causes = state.last_causes.iter().map(ToString::to_string).collect();
        following.filters = state.families.values().filter_map(filter).collect();
    }

    /// A view of the database as it is now, which is no older than the follower's place.
    fn open_now(&self, with_log: bool) -> Result<Arc<View>, BackendError> {
        retrying(|| {
            let mut files = Files::open(&self.plan)?;
            files.capture(&self.plan.database, &mut Vec::new())?;
            let mut logs = files.logs.all_live();
            logs.iter_mut().filter(|_| !with_log).for_each(|log| log.bytes = 0);
            let cut = files.cut(logs, &History::default());
            Ok(self.studio.open(&cut, &files.options, |name| self.plan.wants(name))?.into())
        })
    }

    fn id_of(&self, space: &str) -> Result<Option<FamilyId>, BackendError> {
        Ok(self
            .ledger
            .state()?
            .families
            .into_iter()
            .find(|(_, name)| name == space)
            .map(|(id, _)| id))
    }
}

/// Tries again after a failure to read the owner's files.
pub(super) fn retrying<T>(
    mut attempt: impl FnMut() -> Result<T, BackendError>,
) -> Result<T, BackendError> {
    let began = Instant::now();
    for tries in 1..MAX_TRIES {
        match attempt() {
            Err(error)
                if error.is::<Error>() && (tries == 1 || began.elapsed() < MAX_QUICK_FAILURE) =>
            {
                tracing::debug!(%error, "reading the followed database again");
                thread::sleep(RETRY_REST * tries);
            }
            outcome => return outcome,
        }
    }
    attempt()
}

impl Source for RocksSource {
    fn engine(&self) -> &'static str {
        "rocksdb"
    }

    fn catch_up(&self, feed: &mut dyn Feed, goal: Goal) -> Result<(), BackendError> {
        let mut work = self.work.lock();
        retrying(|| {
            feed.discard();
            self.attempt(&mut work, feed, goal)
        })
    }

    fn rows(&self) -> Result<Arc<dyn Rows>, BackendError> {
        let mut rows = self.rows.lock();
        if let Some(view) = &rows.view {
            return Ok(view.clone());
        }
        let view = self.open_now(true)?;
        *rows = Slot::holding(&view, false);
        Ok(view)
    }

    /// A filter changes only tables, so a row that is not yet in one is as the log showed it. The
    /// others are read without replaying the log, which is most of the cost of a view.
    fn confirm(
        &self,
        space: &str,
        keys: &[&[u8]],
        visit: &mut RowVisitor<'_>,
    ) -> Result<(), BackendError> {
        let mut work = self.work.lock();
        // Without a tail, the list of unflushed keys may be half rebuilt.
        let Some(id) = self.id_of(space)?.filter(|_| work.tail.is_some()) else {
            let rows = self.open_now(true)?;
            let mut read =
                |(at, key): (_, &&[u8])| rows.get(space, key).map(|row| visit(at, row.as_deref()));
            return keys.iter().enumerate().try_for_each(&mut read);
        };
        let mut hashes: Vec<_> =
            keys.iter().enumerate().map(|(at, key)| (xxh3_64(key), at)).collect();
        hashes.sort_unstable();
        let mut is_logged = vec![false; keys.len()];
        self.ledger.each(List::Unflushed, Some(id), |page| {
            for key in page.items() {
                let hash = xxh3_64(key);
                let alike = hashes[hashes.partition_point(|one| one.0 < hash)..].iter();
                alike
                    .take_while(|one| one.0 == hash)
                    .for_each(|&(_, at)| is_logged[at] |= keys[at] == key);
            }
            Ok(())
        })?;
        for at in (0..keys.len()).filter(|&at| !is_logged[at]) {
            let tables = match &mut work.tables {
                Some(view) => view,
                none => none.insert(self.open_now(false)?),
            };
            visit(at, tables.get(space, keys[at])?.as_deref());
        }
        Ok(())
    }

    fn doubt(&self, space: &str, keys: &[&[u8]]) -> Result<(), BackendError> {
        let Some(id) = self.id_of(space)? else { return Ok(()) };
        let mut page = Page::new(id, Default::default(), Default::default());
        keys.iter().for_each(|key| page.push(key));
        self.ledger.add(List::Owed, &page)
    }

    fn describe(&self) -> Following {
        self.following.lock().clone()
    }
}
