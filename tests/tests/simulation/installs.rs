//! The turns of a sync of snapshots. A log index that no other snapshot has shows when one lands.

use driftless::{Batch, Direction, LogIndex};

use crate::history::{At, Call, Slot, Table};
use crate::link::Link;
use crate::model::{Checked, End};
use crate::world::World;

impl World {
    pub(crate) fn turn_of_snapshots(&mut self, slot: Slot, call: Call, link: &mut Link) -> Checked {
        let source =
            if call.request.direction == Direction::Pull { End::Server } else { End::Client };
        let (end, mark) = (link.next, LogIndex::new(link.number));
        let at = [call.client, call.server][end as usize];
        if end == source && !std::mem::replace(&mut link.is_marked, true) {
            let mut batch = Batch::new();
            batch.set_log_index(mark.clone());
            self.node(at).replica().write(&batch).unwrap();
        }
        self.model.freeze(slot, end);
        let has_mark = |world: &Self, at: At| {
            world.node(at).replica().log_index().unwrap() == Some(mark.clone())
        };
        let had_mark = has_mark(self, at);
        link.turn();
        let has_landed = !had_mark && has_mark(self, at);
        self.count("installs", has_landed.into());
        self.model.disturb(at, Some(slot));
        for table in Table::ALL {
            let (read, log) = (self.read(at, table), self.node(at).take_log(table));
            if log.lost_validator {
                self.model.lost_validator(at, table);
            }
            if has_landed {
                self.model.installed(slot, table, read.as_ref(), &log.observed)?;
            }
            self.model.end_step(at, table, read.as_ref())?;
        }
        if has_landed {
            self.model.flushed(at);
        }
        Ok(())
    }
}
