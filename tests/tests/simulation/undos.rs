//! Undos, of which some are killed and run again, and peers of another cluster.

use std::collections::BTreeSet;
use std::sync::Arc;

use driftless::backend::MemoryBackend;
use driftless::{
    ErrorKind, Replica, ReplicaOptions, Result, Syncs, UndoOptions, UndoOutcome, Undone,
};
use parking_lot::Mutex;

use crate::history::{At, Call, Key, Regret, Table, Value};
use crate::link::Link;
use crate::model::{Checked, Visit, require};
use crate::node::Node;
use crate::options::Request;
use crate::world::World;

type Keys = BTreeSet<(Table, Key)>;

fn table_of(name: &str) -> Table {
    Table::ALL.into_iter().find(|table| table.name() == name).unwrap()
}

/// Gives the keys that it wrote, too.
fn undo(replica: &Replica, syncs: Syncs, dry_run: bool) -> (Result<Undone>, Keys) {
    let written = Arc::new(Mutex::new(Keys::new()));
    let keys = Arc::clone(&written);
    let options = UndoOptions::default().dry_run(dry_run).on_change(move |change, outcome| {
        if matches!(outcome, UndoOutcome::Restored | UndoOutcome::Deleted) {
            keys.lock().insert((table_of(change.collection()), Key::from_bytes(change.key())));
        }
    });
    (replica.undo(syncs, &options), std::mem::take(&mut written.lock()))
}

impl World {
    /// Tells a replica's ledger what has changed there: in a turn of this sync, or otherwise.
    pub(crate) fn keep_ledger(&mut self, at: At, sync: Option<(u64, Request)>) {
        for table in Table::ALL.into_iter().filter(|_| self.setup.keeps_replaced) {
            let holding = self.model.holding(at, table);
            let by = sync.map(|(sync, request)| Visit {
                sync,
                time: self.node(at).now(),
                is_mirror: request.mirror || request.snapshot,
            });
            self.ledgers[at.0].note(table, holding.exists().then(|| holding.rows()), by);
        }
    }

    pub(crate) fn undo(&mut self, at: At, regret: Regret, killed_after: Option<u8>) -> Checked {
        if !self.setup.keeps_replaced {
            return Ok(());
        }
        let now = self.node(at).now();
        let (syncs, is_meant): (_, Box<dyn Fn(Visit) -> bool>) = match regret {
            Regret::Since(age) => {
                let since = driftless::Version::new(now.get() - ((age as u64) << 16));
                (Syncs::Since(since.time()), Box::new(move |visit| visit.time >= since))
            }
            Regret::Sync(back) => {
                let Some(&sync) = self.ledgers[at.0].syncs().get(usize::from(back)) else {
                    return Ok(());
                };
                // One that was cut has told nobody its id.
                let Some(&id) = self.sync_ids.get(&sync) else { return Ok(()) };
                (Syncs::One(id), Box::new(move |visit| visit.sync == sync))
            }
        };
        self.model.disturb(at, None);
        self.check_peers_names(at)?;
        let (rehearsed, _) = undo(self.node(at).replica(), syncs, true);
        Table::ALL.into_iter().try_for_each(|table| self.check(at, table))?;
        if let Some(steps) = killed_after {
            self.kill_undo(at, syncs, steps.into());
        }
        let (undone, written) = undo(self.node(at).replica(), syncs, false);
        let is_excused = self.ledgers[at.0].is_unsure && matches!(regret, Regret::Sync(_));
        require!(undone.is_ok() || is_excused, AnUndoTakesBackASync, "{undone:?}");
        let (undone, rehearsed) = (undone.ok(), rehearsed.ok());
        let agree = killed_after.is_some() || undone == rehearsed;
        require!(agree, TheReportIsTrue, "a dry run counts {rehearsed:?} of {undone:?}");
        self.count("undone changes", undone.map_or(0, |all| all.restored() + all.deleted()));
        self.count("changes that an undo left", undone.map_or(0, |all| all.left()));

        for table in Table::ALL {
            let (rows, log) =
                (self.read(at, table).unwrap_or_default(), self.node(at).take_log(table));
            let keys = written.iter().filter(|(of, _)| *of == table).map(|(_, key)| *key).collect();
            let observed = killed_after.is_none().then_some(&log.observed[..]);
            self.model.undid((at, table), &rows, keys, observed)?;
            self.ledgers[at.0].undid(table, &self.model.undoing(table, &*is_meant), rows)?;
            self.check(at, table)?;
        }
        let (again, written) = undo(self.node(at).replica(), syncs, false);
        require!(written.is_empty(), AnUndoTakesBackASync, "a second undo wrote {written:?}");
        if again.is_ok() {
            self.model.flushed(at);
        }
        Ok(())
    }

    /// The disk fails under an undo, and the replica is started again.
    fn kill_undo(&mut self, at: At, syncs: Syncs, steps: usize) {
        self.cut_at(at);
        self.node(at).disk().fill_up_after(steps);
        let _ = undo(self.node(at).replica(), syncs, false);
        self.count("killed undos", self.node(at).disk().has_failed().into());
        self.nodes[at.0] = Node::new(self.setup, self.node(at).image(), self.model.hooks(at));
        self.wait(0);
    }

    /// Each name ends in the number of its sync.
    fn check_peers_names(&self, at: At) -> Checked {
        let mut wrong = None;
        let listed = self.node(at).replica().each_replaced(Syncs::All, |change| -> Result<()> {
            let (table, key) = (table_of(change.collection()), Key::from_bytes(change.key()));
            let sync = change.peer().map(|name| name.rsplit(' ').next().unwrap().parse().unwrap());
            if sync.is_some_and(|sync| !self.ledgers[at.0].was_changed_by(table, key, sync)) {
                wrong = Some(format!("{change:?}"));
            }
            Ok(())
        });
        let is_true = listed.is_ok() && (wrong.is_none() || self.ledgers[at.0].is_unsure);
        require!(is_true, TheReportIsTrue, "it lists {wrong:?}: {listed:?}");
        Ok(())
    }

    /// A replica of another cluster, or of none, takes the place of a call's client or its server.
    pub(crate) fn meet_stranger(&mut self, call: Call, is_client: bool, is_named: bool) -> Checked {
        let options = ReplicaOptions::default().background_indexing(false);
        let stranger = Replica::open_with(MemoryBackend::new(), options).unwrap();
        if is_named || !self.setup.is_named {
            stranger.join_cluster("test").unwrap();
        }
        let users = stranger.collection(Table::Users.name()).unwrap();
        users.put(Key(0).bytes(), Value::of(0).bytes(Key(0))).unwrap();
        let before = users.status().unwrap();

        let at = call.server;
        self.model.disturb(at, None);
        let mut ends = [self.node(at).replica(), &stranger];
        ends.rotate_left(is_client.into());
        let mut link = Link::new(call, ends, 0);
        let (report, _) = loop {
            link.turn();
            if let Some(outcome) = link.take_outcome() {
                break outcome;
            }
        };
        let is_refused =
            report.as_ref().is_err_and(|error| error.peer_kind() == Some(ErrorKind::WrongCluster));
        // The caller may have found a fault of its own before it said a word.
        let is_own_fault = report.as_ref().is_err_and(|error| {
            matches!(
                error.kind(),
                ErrorKind::Invalid
                    | ErrorKind::Adopting
                    | ErrorKind::NeedsAdoption
                    | ErrorKind::NotInstalled
            )
        });
        require!(is_refused || is_own_fault, OnlyOneClusterSyncs, "{report:?}");
        self.count("wrong peers", is_refused.into());
        let is_untouched =
            users.status().unwrap() == before && stranger.collections().unwrap().len() == 1;
        require!(is_untouched, OnlyOneClusterSyncs, "the stranger has changed");
        Table::ALL.into_iter().try_for_each(|table| self.check(at, table))
    }
}
