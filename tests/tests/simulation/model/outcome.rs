//! What a sync must have done when it ends, and what it may report.
//!
//! A sync that nothing disturbed has one right result. Of any other, the model demands only what
//! its report claims.

use driftless::{Error, Mode, NoticeKind, Report, Result, Served, StalePolicy};

use super::meeting::{End, Meeting};
use super::record::{Meets, Record};
use super::{Checked, Holding, Model, Presence, require};
use crate::history::{Key, Slot, Table, Value, is_distasteful};

/// What the two ends say when a sync is over.
pub(crate) struct Ending {
    pub report: Result<Report>,
    pub served: Result<Served>,
    /// The keys that lost their value at each end, if the report counts them.
    pub deleted: Option<[u64; 2]>,
    /// For each collection of the client's, whether it names the server as not proved equal.
    pub is_behind: [Option<bool>; 2],
}

struct Review<'a> {
    model: &'a Model,
    meeting: &'a Meeting,
}

impl Model {
    pub(crate) fn finish(&mut self, slot: Slot, ending: &Ending) -> Checked {
        let Some(meeting) = self.meetings.remove(&slot) else { return Ok(()) };
        let review = Review { model: self, meeting: &meeting };
        let report = match &ending.report {
            Ok(report) => report,
            Err(error) => return review.check_failure(error),
        };
        review.check_success(report, ending)?;
        for end in End::BOTH.into_iter().filter(|&end| meeting.terms.may_write(end)) {
            for table in Table::ALL.into_iter().filter(|&table| meeting.terms.covers(table)) {
                self.holding_mut(meeting.at(end), table).early_tombstones.clear();
                if meeting.is_quiet && report.in_sync() {
                    self.learn(&meeting, end, table);
                }
            }
            if meeting.is_quiet {
                self.flushed(meeting.at(end));
            }
        }
        Ok(())
    }

    /// What one end knows from having been in sync with the other.
    fn learn(&mut self, meeting: &Meeting, end: End, table: Table) {
        let peer = meeting.at(end.other());
        let theirs = self.holding(peer, table).clone();
        let ours = self.holding_mut(meeting.at(end), table);
        if !ours.exists() || !theirs.exists() {
            return;
        }
        let adopted = theirs.records.iter().filter(|(_, record)| record.adopted.is_some());
        ours.proved.extend(adopted.map(|(&key, record)| (key, record.write)));
        if !meeting.terms.receives(end) || !meeting.terms.is_whole {
            return;
        }
        for (key, version) in theirs.deleted {
            if !ours.records.get(&key).is_some_and(Record::is_live) {
                ours.deleted
                    .entry(key)
                    .and_modify(|own| *own = version.max(*own))
                    .or_insert(version);
            }
        }
        if theirs.leaders.is_empty() {
            ours.leaders.remove(&Some(peer));
        }
    }
}

fn value(record: Option<&Record>) -> Option<&Value> {
    record?.row.value.as_ref()
}

impl Review<'_> {
    fn before(&self, end: End, table: Table) -> &Holding {
        &self.meeting.span(end, table).before
    }

    fn after(&self, end: End, table: Table) -> &Holding {
        self.model.holding(self.meeting.at(end), table)
    }

    /// What the sync could see of a key at one end, in one of that end's holdings.
    fn shown<'h>(
        &self,
        holding: &'h Holding,
        end: End,
        (table, key): (Table, Key),
    ) -> Option<&'h Record> {
        holding.records.get(&key).filter(|_| self.meeting.terms.shows(end, table))
    }

    /// The keys that the client asked about.
    fn keys(&self) -> impl Iterator<Item = (Table, Key)> {
        let tables =
            Table::ALL.into_iter().filter(|&table| self.meeting.terms.shows(End::Client, table));
        tables.flat_map(|table| self.meeting.keys.iter().map(move |&key| (table, key)))
    }

    fn values_before(&self, (table, key): (Table, Key)) -> [Option<&Value>; 2] {
        End::BOTH.map(|end| value(self.shown(self.before(end, table), end, (table, key))))
    }

    fn has_rotted(&self, (table, key): (Table, Key)) -> bool {
        End::BOTH.into_iter().any(|end| self.meeting.span(end, table).has_rotted(key))
    }

    /// Whether a mirror would delete more than half of a collection.
    fn is_drastic(&self, table: Table) -> bool {
        let to = usize::from(self.meeting.terms.is_destination(End::Server));
        let values = self.keys().filter(|key| key.0 == table).map(|key| self.values_before(key));
        let kept: Vec<_> = values.filter_map(|values| values[to].map(|_| values[1 - to])).collect();
        kept.iter().filter(|source| source.is_none()).count() > kept.len() / 2
    }

    fn check_failure(&self, error: &Error) -> Checked {
        let (terms, is_quiet) = (&self.meeting.terms, self.meeting.is_quiet);
        let named = |name: &str| Table::ALL.into_iter().find(|table| table.name() == name);
        let is_untouched = |table| {
            End::BOTH
                .into_iter()
                .all(|end| self.before(end, table).records == self.after(end, table).records)
        };
        let is_adopting = |end| {
            let mut shown = Table::ALL.into_iter().filter(|&table| terms.shows(End::Client, table));
            shown.any(|table| self.before(end, table).presence == Presence::Adopting)
        };
        let has_cause = match error {
            Error::Invalid { .. } => terms.is_refused,
            Error::MirrorGuard { collection, .. } => {
                let is_right = |table| !is_quiet || (self.is_drastic(table) && is_untouched(table));
                terms.is_guarded && named(collection).is_some_and(is_right)
            }
            Error::UnknownCollection { collection, .. } => {
                let is_shown =
                    |end, table| terms.shows(end, table) && self.before(end, table).exists();
                let is_lacked = |table| !End::BOTH.into_iter().any(|end| is_shown(end, table));
                terms.only[0].is_some_and(|table| {
                    named(collection) == Some(table) && (!is_quiet || is_lacked(table))
                })
            }
            Error::SettingsMismatch { collection, .. } => {
                let is_withheld = |table| !terms.shows(End::Server, table);
                self.model.is_scoped && named(collection).is_some_and(is_withheld)
            }
            Error::ClockSkew { .. } => self.model.had_wrong_clock && !terms.is_dry,
            Error::Adopting { .. } => !is_quiet || is_adopting(End::Client),
            Error::Peer { message, .. } if message.contains("adoption") => {
                !is_quiet || is_adopting(End::Server)
            }
            _ => false,
        };
        require!(has_cause, ASyncFailsOnlyWithCause, "{error:?}");
        Ok(())
    }

    fn check_success(&self, report: &Report, ending: &Ending) -> Checked {
        let terms = &self.meeting.terms;
        require!(!terms.is_refused, ASyncFailsOnlyWithCause, "a mirror ran both ways");
        let agrees =
            ending.served.as_ref().is_ok_and(|served| served.in_sync() == report.in_sync());
        require!(agrees, TheReportIsTrue, "the server says {:?} of {report:?}", ending.served);
        self.check_notices(report)?;
        if report.in_sync() && !terms.is_dry {
            self.keys().try_for_each(|key| self.check_delivered(key))?;
        }
        if !self.meeting.is_quiet {
            return Ok(());
        }
        self.check_counts(report, ending)?;
        for table in Table::ALL.into_iter().filter(|&table| terms.covers(table)) {
            let is_unguarded =
                terms.is_guarded && self.is_drastic(table) && report.skipped_collections() == 0;
            require!(!is_unguarded, NoWriteIsUndone, "a mirror deleted most of {table:?}");
            for end in End::BOTH.into_iter().filter(|&end| terms.receives(end)) {
                if matches!(self.before(end, table).presence, Presence::Absent | Presence::Present)
                {
                    let mut keys = self.meeting.keys.iter();
                    keys.try_for_each(|&key| self.check_repaired(report, end, (table, key)))?;
                }
            }
        }
        self.check_verdict(report, ending)
    }

    /// The report counts what the client was told, and the client is told all that the server is.
    fn check_notices(&self, report: &Report) -> Checked {
        use NoticeKind::{Conflict, Damaged, Refused, Stale};
        let ([client, server], listens) = (&self.meeting.heard, self.meeting.terms.listens);
        let count = |kinds: &[NoticeKind]| {
            client.iter().filter(|one| kinds.contains(&one.kind)).count() as u64
        };
        let told = [count(&[Conflict]), count(&[Stale]), count(&[Refused, Damaged])];
        let passed_on = server.iter().all(|theirs| {
            client.iter().any(|ours| {
                (ours.table, ours.key, ours.kind) == (theirs.table, theirs.key, theirs.kind)
            })
        });
        let is_true = told == [report.conflicts(), report.stale(), report.refused()] && passed_on;
        require!(
            !listens[0] || is_true,
            TheReportIsTrue,
            "{client:?} and {server:?} for {report:?}"
        );
        Ok(())
    }

    /// A sync that is in sync has delivered what its sender held, or something later.
    fn check_delivered(&self, (table, key): (Table, Key)) -> Checked {
        let (terms, mode) = (&self.meeting.terms, self.model.mode);
        let reach = self.model.purges[table as usize].reach();
        for end in
            End::BOTH.into_iter().filter(|&end| terms.is_destination(end) && terms.covers(table))
        {
            let (own, peer) =
                (self.meeting.span(end, table), self.meeting.span(end.other(), table));
            let covers = |ours: Option<&Record>, theirs: Option<&Record>| match (ours, theirs) {
                _ if value(ours) == value(theirs) => true,
                _ if terms.mirror => false,
                (_, None) => true,
                (None, Some(_)) => false,
                (Some(ours), Some(theirs)) if mode == Mode::Content => value(Some(ours))
                    .zip(value(Some(theirs)))
                    .is_some_and(|(a, b)| a.0.is_superset(&b.0)),
                (Some(ours), Some(theirs)) => ours.meets(theirs, mode).wins,
            };
            let is_delivered =
                own.states(key).any(|ours| peer.states(key).any(|theirs| covers(ours, theirs)));
            let is_spared = own.written.contains(&key) && (terms.mirror || mode == Mode::Content);
            // The tombstone that beat it may have been purged since.
            let is_outlived = own.before.deleted.get(&key).is_some_and(|&deleted| {
                deleted < reach && peer.records(key).any(|theirs| theirs.row.version < deleted)
            });
            let (ours, theirs): (Vec<_>, Vec<_>) =
                (own.states(key).collect(), peer.states(key).collect());
            require!(
                is_delivered || is_spared || (is_outlived && !self.meeting.is_quiet),
                InSyncMeansEqual,
                "{key:?} of the {end:?} was {ours:?}, and the other's {theirs:?}"
            );
        }
        Ok(())
    }

    fn check_counts(&self, report: &Report, ending: &Ending) -> Checked {
        if self.keys().any(|key| self.has_rotted(key)) || report.skipped_collections() > 0 {
            return Ok(());
        }
        let count = |is_meant: fn([Option<&Value>; 2]) -> bool| {
            self.keys().filter(|&key| is_meant(self.values_before(key))).count() as u64
        };
        let due = [
            count(|values| matches!(values, [Some(_), None])),
            count(|values| matches!(values, [None, Some(_)])),
            count(|values| matches!(values, [Some(ours), Some(theirs)] if ours != theirs)),
        ];
        let found = [report.only_local(), report.only_peer(), report.changed()];
        require!(found == due, TheReportIsTrue, "{found:?} differences are counted of {due:?}");
        let deleted = End::BOTH.map(|end| {
            let is_live = |holding: &Holding, key| value(holding.records.get(&key)).is_some();
            let is_lost = |&(table, key): &(Table, Key)| {
                is_live(self.before(end, table), key) && !is_live(self.after(end, table), key)
            };
            self.keys().filter(is_lost).count() as u64
        });
        let counted = ending.deleted.filter(|_| !self.meeting.terms.is_dry).unwrap_or(deleted);
        require!(
            counted == deleted,
            TheReportIsTrue,
            "{counted:?} deletes are counted of {deleted:?}"
        );
        Ok(())
    }

    /// An end that receives takes each record that beats its own, or the report says why not.
    fn check_repaired(&self, report: &Report, end: End, (table, key): (Table, Key)) -> Checked {
        let (terms, mode) = (&self.meeting.terms, self.model.mode);
        let (own, peer) = (self.before(end, table), self.before(end.other(), table));
        let (ours, theirs) = (own.records.get(&key), peer.records.get(&key));
        let [now, their_now] =
            [end, end.other()].map(|end| self.after(end, table).records.get(&key));
        let is_named = |kind, count: u64| {
            let mut heard = self.meeting.heard[0].iter();
            count > 0
                && (!terms.listens[0]
                    || heard.any(|one| (one.table, one.key, one.kind) == (table, Some(key), kind)))
        };
        let is_purged = |record: Option<&Record>| {
            let reach = self.model.purges[table as usize].reach();
            record.is_none_or(|record| !record.is_live() && record.row.version < reach)
        };
        let may_refuse =
            |record| own.hooks.validator.is_some() && is_distasteful(key, value(record));
        let is_refused =
            (may_refuse(theirs) || may_refuse(their_now) || !terms.may_write(End::Server))
                && is_named(NoticeKind::Refused, report.refused());
        let has_it = |record: Option<&Record>| {
            let version = |record: Option<&Record>| record.map(|record| record.row.version);
            value(now) == value(record)
                && (version(now) == version(record)
                    || (!terms.mirror && version(now) > version(record)))
        };
        let is_done = if self.has_rotted((table, key)) {
            let is_copy = ours.zip(theirs).is_some_and(|(ours, theirs)| {
                !theirs.row.is_rotten
                    && ours.row.value == theirs.row.value
                    && ours.row.version <= theirs.row.version
            });
            !(is_copy && own.quarantined.contains(&key))
                || now.is_some_and(|now| !now.row.is_rotten)
        } else if terms.mirror {
            has_it(theirs) || (theirs.is_none() && is_purged(now))
        } else if let Some(theirs) = theirs {
            let meets = ours.map_or(Meets::WINS, |ours| theirs.meets(ours, mode));
            let is_held_back = theirs.is_live()
                && value(ours).is_none()
                && match terms.stale {
                    StalePolicy::Keep => false,
                    StalePolicy::Drop if their_now.is_none() => true,
                    _ => is_named(NoticeKind::Stale, report.stale()),
                };
            let is_taken =
                has_it(Some(theirs)) || is_held_back || (is_purged(Some(theirs)) && now.is_none());
            let merges = |end| !terms.is_destination(end) || self.before(end, table).hooks.merge;
            let is_settled = match terms.preferred {
                _ if mode == Mode::Content && End::BOTH.into_iter().all(merges) => {
                    value(now).cloned()
                        == value(ours).zip(value(Some(theirs))).map(|(a, b)| a.union(b))
                }
                Some(winner)
                    if winner == end.other() && mode == Mode::Content && own.hooks.merge =>
                {
                    true
                }
                Some(winner) if winner == end.other() => is_taken,
                Some(_) if terms.is_destination(end.other()) => true,
                _ => is_taken || is_named(NoticeKind::Conflict, report.conflicts()),
            };
            let stays = meets.loses || meets == Meets::default();
            stays || (meets.wins && is_taken) || (meets.conflicts && is_settled)
        } else {
            let was_deleted = ours.is_some_and(|ours| {
                ours.is_live() && peer.deleted.get(&key) > Some(&ours.row.version)
            });
            !(was_deleted && terms.stale == StalePolicy::Drop) || now.is_none()
        };
        require!(
            is_done || is_refused,
            ASyncRepairsAllThatItMay,
            "{key:?} of the {end:?} went from {ours:?} to {now:?}, and the other's was {theirs:?}"
        );
        Ok(())
    }

    /// A sync is in sync if readers now find the same at both ends, and it left nothing to report.
    fn check_verdict(&self, report: &Report, ending: &Ending) -> Checked {
        let terms = &self.meeting.terms;
        let now = |end, (table, key)| self.shown(self.after(end, table), end, (table, key));
        let is_unusable = |end, (table, key): (Table, Key)| {
            terms.covers(table)
                && self.after(end, table).quarantined.contains(&key)
                && now(end.other(), (table, key)).is_some_and(|other| !other.row.is_rotten)
        };
        let differs = |&key: &(Table, Key)| {
            value(now(End::Client, key)) != value(now(End::Server, key))
                || End::BOTH.into_iter().any(|end| is_unusable(end, key))
        };
        let difference = self.keys().find(differs);
        require!(
            !report.in_sync() || difference.is_none(),
            InSyncMeansEqual,
            "{difference:?} differs"
        );
        let left =
            report.conflicts() + report.stale() + report.refused() + report.skipped_collections();
        let is_equal =
            difference.is_none() && left == 0 && !self.keys().any(|key| self.has_rotted(key));
        require!(report.in_sync() || !is_equal, TheReportIsTrue, "equal sides are not in sync");

        let is_proved = report.in_sync() && terms.is_whole;
        let is_level = is_proved && End::BOTH.into_iter().all(|end| terms.receives(end));
        let named = Table::ALL
            .into_iter()
            .filter(|&table| terms.names_peer && terms.shows(End::Client, table));
        for is_behind in named.filter_map(|table| ending.is_behind[table as usize]) {
            let is_true = if is_behind { !is_level } else { is_proved };
            require!(is_true, TheReportIsTrue, "whether the peer is behind: {is_behind}");
        }
        Ok(())
    }
}
