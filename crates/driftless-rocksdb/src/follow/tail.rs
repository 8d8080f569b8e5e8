//! Moves a follower's place in the manifest and the log forward. What the log tells goes to the
//! digests, and whatever else may have changed becomes a [debt](super::debts).
//!
//! It keeps this true, after a crash too: each key's stamp is that of its row as of that place,
//! or the key is owed, or the log from that place on writes it.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use driftless::backend::BackendError;
use driftless::backend::source::Feed;

use super::debts::Cause;
use super::edits::{Edits, Event, Tables};
use super::families::Families;
use super::history::History;
use super::intake::Intake;
use super::ledger::{Ledger, List, Page, Plan, State};
use super::logs::{Found, Logs, Prefix};
use super::view::Cut;
use crate::disk::manifest::{Extent, FamilyId, Sequence};
use crate::disk::names::{FileNumber, Kind};
use crate::disk::options_file::OptionsFile;
use crate::error::Error;
use crate::survey::followed;

/// How often the logs are listed again because the manifest changed meanwhile.
const MAX_CAPTURES: usize = 1000;

/// The owner's files, as they were at one instant.
pub(super) struct Files {
    pub edits: Edits,
    pub logs: Logs,
    pub options: Arc<OptionsFile>,
}

impl Files {
    pub(super) fn open(plan: &Plan) -> Result<Self, Error> {
        let path = &plan.database;
        let (edits, mut whole) = (Edits::open(path)?, Edits::open(path)?);
        whole.read(&mut Vec::new())?;
        let options = Arc::new(followed::options(path)?);
        let given = Some(plan.wal_dir.as_path()).filter(|dir| *dir != Path::new(""));
        let dir = followed::log_dir(path, &options, &whole.manifest, given)?;
        Ok(Self { logs: Logs::new(path, dir, options.recycles_logs()), edits, options })
    }

    /// Reads the manifest to its end, and holds every log that was needed at that place.
    pub(super) fn capture(&mut self, path: &Path, events: &mut Vec<Event>) -> Result<(), Error> {
        self.edits.read(events)?;
        for _ in 0..MAX_CAPTURES {
            self.logs.hold(self.first_log())?;
            // A log goes only after an edit. So if there was none, and no new manifest, none went.
            if !self.edits.read(events)? {
                return match self.edits.continues(&self.edits.mark()?) {
                    true => Ok(()),
                    false => Err(Error::damaged(
                        path,
                        "the MANIFEST",
                        "it was replaced while it was read",
                    )),
                };
            }
        }
        Err(Error::damaged(path, "the MANIFEST", "it changes faster than the logs can be listed"))
    }

    fn first_log(&self) -> FileNumber {
        self.edits.manifest.first_log(self.options.has_transactions())
    }

    /// The oldest log that may hold rows of a column family which its tables lack.
    pub(super) fn first_log_of(&self, id: FamilyId) -> FileNumber {
        let own = self.edits.manifest.families.get(&id).map(|family| family.first_log);
        self.first_log().max(own.unwrap_or_default())
    }

    pub(super) fn cut(&self, logs: Vec<Prefix>, history: &History) -> Cut<'_> {
        Cut {
            manifest: &self.edits.manifest,
            edits: self.edits.read_so_far(),
            log_dir: &self.logs.dir,
            logs,
            last_row: history.last_plain,
        }
    }
}

/// After any error it must be dropped, and opened again from what the ledger has.
pub(super) struct Tail {
    pub files: Files,
    pub state: State,
    pub families: Families,
    /// Whether nothing has been judged since it was opened.
    is_new: bool,
}

impl Tail {
    pub(super) fn open(plan: &Plan, ledger: &Ledger) -> Result<Self, BackendError> {
        let (files, state, families) = (Files::open(plan)?, ledger.state()?, Families::default());
        let mut tail = Self { files, state, families, is_new: true };
        match tail.state.manifest.filter(|mark| tail.files.edits.continues(mark)) {
            Some(mark) => tail.files.edits.skip_to(&mark)?,
            None => tail.enter_manifest(ledger)?,
        }
        Ok(tail)
    }

    /// Whether the manifest that it reads is still in force.
    pub(super) fn is_current(&self) -> bool {
        self.state.manifest.is_some_and(|mark| self.files.edits.continues(&mark))
    }

    /// The sequence number of the last row, as RocksDB would count it.
    pub(super) fn last_sequence(&self) -> Sequence {
        self.files.edits.last_sequence.max(Sequence(self.state.history.next.0.saturating_sub(1)))
    }

    /// Nothing says what happened between the last manifest and this one: perhaps a restart, and
    /// perhaps another database has taken the place. So all that differs between them is owed.
    fn enter_manifest(&mut self, ledger: &Ledger) -> Result<(), BackendError> {
        let (old, new) = (ledger.tables()?, self.files.edits.tables.clone());
        let only_in = |these: &Tables, those: &Tables| -> Vec<Extent> {
            let lacking = these.values().filter(|table| those.get(&table.number) != Some(table));
            lacking
                .filter(|table| self.state.families.contains_key(&table.family))
                .cloned()
                .collect()
        };
        let (gone, come) = (only_in(&old, &new), only_in(&new, &old));
        let debts = &mut self.state.debts;
        debts.causes.extend((!gone.is_empty() || !come.is_empty()).then_some(Cause::Reopened));
        // A file of that number may be another one now.
        std::mem::take(&mut debts.tables).iter().for_each(|table| debts.add_range_of(table));
        gone.iter().for_each(|table| debts.add_range_of(table));
        for table in come {
            match gone.iter().any(|old| old.family == table.family) {
                true => debts.add_range_of(&table),
                false => debts.add_keys_of(table),
            }
        }
        self.state.judged_by = FileNumber::default();
        self.forget_log(ledger, Cause::Reopened)?;
        self.state.manifest = Some(self.files.edits.mark()?);
        ledger.save_with(&self.state, &new)
    }

    /// Owes every key whose row the owner may have lost, and starts at its oldest log.
    fn forget_log(&mut self, ledger: &Ledger, cause: Cause) -> Result<(), BackendError> {
        ledger.each(List::Unflushed, None, |page| self.owe(ledger, &page, cause))?;
        let lists = [List::UnflushedRanges, List::OwedRanges];
        for list in lists {
            ledger.each(list, None, |page| {
                if self.state.families.contains_key(&page.family) {
                    let ranges = self.state.debts.ranges.entry(page.family).or_default();
                    page.ranges().for_each(|(start, end)| ranges.add(start, end));
                    self.state.debts.causes.insert(cause);
                }
                Ok(())
            })?;
        }
        // The lists go only once their ranges are saved.
        ledger.save(&self.state)?;
        for list in lists {
            ledger.each(list, None, |page| ledger.remove(list, &page))?;
        }
        (self.state.log, self.state.history) = (None, History::default());
        self.files.logs.start_over();
        Ok(())
    }

    /// Moves a page of unflushed keys to those that are owed.
    fn owe(&mut self, ledger: &Ledger, page: &Page, cause: Cause) -> Result<(), BackendError> {
        if self.state.families.contains_key(&page.family) {
            ledger.add(List::Owed, page)?;
            self.state.debts.causes.insert(cause);
        }
        ledger.remove(List::Unflushed, page)
    }

    /// Takes in all that had been written when it was called. Gives whether there was anything.
    /// With `is_thorough`, it also looks for damage and for new options.
    pub(super) fn advance(
        &mut self,
        plan: &Plan,
        ledger: &Ledger,
        feed: &mut dyn Feed,
        is_thorough: bool,
    ) -> Result<bool, BackendError> {
        let (before, mut events) = (self.state.clone(), Vec::new());
        let families = self.files.edits.manifest.families.iter();
        let unflushed = families.map(|(&id, family)| (id, family.first_log)).collect();
        self.files.capture(&plan.database, &mut events)?;
        if !self.find_log()? {
            self.forget_log(ledger, Cause::ReplacedLog)?;
            ledger.save(&self.state)?;
            self.files.capture(&plan.database, &mut events)?;
        }
        let mark = Some(self.files.edits.mark()?);
        if is_thorough || self.is_new || mark != before.manifest {
            self.judge(plan, ledger, feed)?;
        }
        // The log before the edits: all that a flush took from it was written before its edit.
        while self.read_log(plan, &unflushed, ledger, feed, is_thorough)? {}
        if self.state.log.is_none() {
            self.files.logs.begin()?;
            self.state.log = self.files.logs.mark()?;
        }
        if !events.is_empty() {
            events.into_iter().for_each(|event| self.account_for(event));
            self.pass_flushed(ledger)?;
        }
        self.families.end_first_sight();
        (self.state.manifest, self.is_new) = (mark, false);
        if mark != before.manifest {
            ledger.save_with(&self.state, &self.files.edits.tables)?;
        } else if self.state != before {
            ledger.save(&self.state)?;
        }
        let place = |state: &State| (state.manifest, state.log.map(|log| log.at), state.judged_by);
        Ok(place(&self.state) != place(&before))
    }

    /// Whether the log goes on from where it was left, or at least has lost nothing that was read.
    fn find_log(&mut self) -> Result<bool, Error> {
        let Some(mark) = self.state.log else { return Ok(true) };
        // Only while the owner has kept running is a log that is gone sure to be in tables.
        let has_kept_running = self.state.manifest.is_some_and(|mark| mark.is_unmistakable())
            && !self.files.options.is_on("reuse_manifest_on_open");
        Ok(match self.files.logs.find(mark)? {
            Found::Same => true,
            Found::Gone => has_kept_running && mark.at.number < self.files.first_log(),
            Found::Other => false,
        })
    }

    fn judge(
        &mut self,
        plan: &Plan,
        ledger: &Ledger,
        feed: &mut dyn Feed,
    ) -> Result<(), BackendError> {
        let path = &plan.database;
        let newest = Kind::Options.list(path).map_err(Error::io(path))?.pop().unwrap_or_default();
        if newest != self.files.options.number {
            self.files.options = followed::options(path)?.into();
        }
        let (file, manifest) = (&self.files.options, &self.files.edits.manifest);
        self.families = Families::judge(plan, file, manifest)?;
        for (&id, family) in
            manifest.families.iter().filter(|(id, _)| self.families.get(**id).is_some())
        {
            if self.state.judged_by != newest || !self.state.families.contains_key(&id) {
                followed::check_operands(path, file, (id, family))?;
            }
        }
        self.state.judged_by = newest;
        self.families.apply(manifest, &mut self.state, ledger, feed)
    }

    /// Takes in some records, and gives whether more may follow.
    fn read_log(
        &mut self,
        plan: &Plan,
        unflushed: &BTreeMap<FamilyId, FileNumber>,
        ledger: &Ledger,
        feed: &mut dyn Feed,
        is_thorough: bool,
    ) -> Result<bool, BackendError> {
        let (path, Self { files, state, families, .. }) = (&plan.database, self);
        let (next, mut has_read) = (state.history.next, false);
        let mut intake = Intake::new(path, families, unflushed, ledger, feed, next);
        let has_more = files.logs.read(next, is_thorough, |log, record| {
            has_read = true;
            let malformed = |cause| Error::reading(path, &Kind::Log.name(log))(cause).into();
            state.history.read(log, record, malformed, |id, key, change| {
                intake.take(log, id, key, change)
            })?;
            Ok(if intake.was_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        if has_read {
            intake.commit()?;
            state.debts.causes.extend(intake.causes);
            // Last: if a crash comes before this, the same records are taken again.
            state.log = files.logs.mark()?;
            ledger.save(state)?;
        }
        Ok(has_more)
    }

    fn account_for(&mut self, event: Event) {
        let (history, debts) = (&self.state.history, &mut self.state.debts);
        let (cause, tables) = match event {
            Event::Flushed(mut tables) => {
                tables.retain(|table| !history.covers(table.lowest, table.highest));
                (Cause::Gap, tables)
            }
            Event::Ingested(tables) => (Cause::Ingestion, tables),
            Event::Removed(tables) => (Cause::RemovedTables, tables),
        };
        for table in tables {
            if self.families.get(table.family).is_none_or(|family| family.first_read_from.is_some())
            {
                continue;
            }
            // What a restart replays is flushed before this follower sees the log again.
            let is_recovery = cause == Cause::Gap && debts.causes.contains(&Cause::Reopened);
            debts.causes.extend((!is_recovery).then_some(cause));
            if cause == Cause::RemovedTables {
                debts.add_range_of(&table)
            } else {
                debts.add_keys_of(table)
            }
        }
    }

    /// Forgets the keys whose rows have reached tables. A flush may leave no trace of a key that
    /// was deleted around the log, so after a gap they are owed instead.
    fn pass_flushed(&mut self, ledger: &Ledger) -> Result<(), BackendError> {
        let last = self.last_sequence();
        let is_flushed = |files: &Files, page: &Page| page.log < files.first_log_of(page.family);
        ledger.each(List::Unflushed, None, |page| {
            if !is_flushed(&self.files, &page) {
                Ok(())
            } else if self.state.history.covers(page.since.max(self.state.history.first), last) {
                ledger.remove(List::Unflushed, &page)
            } else {
                self.owe(ledger, &page, Cause::Gap)
            }
        })?;
        ledger.each(List::UnflushedRanges, None, |page| match is_flushed(&self.files, &page) {
            true => ledger.remove(List::UnflushedRanges, &page),
            false => Ok(()),
        })?;
        self.state.history.forget_before(self.files.first_log());
        Ok(())
    }
}
