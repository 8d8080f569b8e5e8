//! How every history ends: the writes stop, an operator settles what is left, and the cluster
//! must converge, fall silent and stay the same size.

use driftless::backend::META_SPACE;
use driftless::{Mode, Report, Side, StalePolicy};

use crate::history::{Act, At, Call, Content, DAY, Key, Step, Table};
use crate::model::{Checked, require};
use crate::options::{HookSet, Request, Serving};
use crate::world::World;

/// Enough rounds to carry a record, and then a purge, to every replica.
const ROUNDS: usize = 4;
const NIGHTS: usize = 6;

impl World {
    pub(crate) fn rest(&mut self, policy: StalePolicy) -> Checked {
        self.cut(|_, _| true);
        self.replicas().try_for_each(|at| self.step(Step::Skew(at, 0)))?;
        // No version lies in the future after this.
        self.wait(2 * DAY);
        for table in Table::ALL {
            let ring = self.holders(table);
            for &at in &ring {
                self.act(at, table, Act::FinishAdoption)?;
                self.act(at, table, Act::SetHooks(HookSet::default()))?;
                let rows = self.model.holding(at, table).rows().into_iter();
                for (key, _) in rows.filter(|(_, row)| row.is_rotten) {
                    self.act(at, table, Act::Write(key, Content::Fresh))?;
                }
            }
            // It takes force to drop what a replica holds back for a leader that is gone.
            let is_silent =
                self.settle(table, policy, false)? || self.settle(table, policy, true)?;
            let rows: Vec<_> =
                ring.iter().map(|&at| self.model.holding(at, table).rows()).collect();
            let is_level = rows.windows(2).all(|pair| pair[0] == pair[1]);
            require!(is_silent && is_level, AQuietClusterConverges, "{table:?} ends as {rows:?}");
        }
        Ok(())
    }

    fn holders(&self, table: Table) -> Vec<At> {
        self.replicas().filter(|&at| self.model.holding(at, table).exists()).collect()
    }

    /// Syncs along the replicas and back until a whole round has nothing to say. Gives whether
    /// that happened.
    fn settle(&mut self, table: Table, stale: StalePolicy, force: bool) -> Checked<bool> {
        let request = Request {
            collections: Some(table),
            prefer: Some(Side::Local),
            stale,
            force,
            on_notice: true,
            ..Request::default()
        };
        let is_silent = |report: Report| {
            report.in_sync() && report.collections().is_empty() && report.round_trips() == 1
        };
        let mut line = self.holders(table);
        for _ in 0..2 * ROUNDS {
            let mut is_quiet = true;
            for pair in line.windows(2) {
                let call =
                    Call { client: pair[0], server: pair[1], request, serving: Serving::default() };
                is_quiet &= self.sync(call)?.is_some_and(is_silent);
            }
            if is_quiet {
                return Ok(true);
            }
            line.reverse();
        }
        Ok(false)
    }

    pub(crate) fn nights(&mut self, at: At) -> Checked {
        let table = Table::Users;
        if self.setup.mode == Mode::Content || !self.holders(table).contains(&at) {
            return Ok(());
        }
        let mut sizes = [0; 2];
        for size in &mut sizes {
            for _ in 0..NIGHTS {
                self.act(at, table, Act::Write(Key(0), Content::Nothing))?;
                self.rest(StalePolicy::Drop)?;
                self.act(at, table, Act::Purge(0))?;
            }
            self.replicas().try_for_each(|at| self.step(Step::Restart(at)))?;
            // What syncs replaced is kept for ever here, under the keys that docs/format.md names.
            let rows = self.nodes.iter().flat_map(|node| node.stored(META_SPACE));
            *size = rows.filter(|(key, _)| !b"auw".contains(&key[0])).count();
        }
        require!(sizes[1] <= sizes[0], NothingGrowsForEver, "rows after each week: {sizes:?}");
        Ok(())
    }
}
