//! What hosts and operators do to one collection of one replica.

use std::ops::ControlFlow;

use driftless::{Collection, Hooks, Mode, Remedy, VerifyOptions, Version};

use crate::history::{Act, At, Content, Key, Table, Value};
use crate::model::{Checked, Presence, Row, Rows, require};
use crate::newer;
use crate::world::World;

impl World {
    pub(crate) fn act(&mut self, at: At, table: Table, act: Act) -> Checked {
        self.model.disturb(at, None);
        let presence = self.model.holding(at, table).presence;
        let is_free = matches!(presence, Presence::Absent | Presence::Dropped);
        let mut is_flushed = true;
        match (act, self.node(at).collection(table)) {
            (Act::Create | Act::Write(..) | Act::Bulk, None) if is_free => {
                let settings = self.prepare(at, table);
                self.node(at).replica().create_collection(table.name(), &settings).unwrap();
                self.model.set_presence(at, table, Presence::Present);
                self.flush(at, table)?;
                return self.act(at, table, act);
            }
            (Act::Adopt(rows) | Act::BeginAdoption(rows), None) if is_free => {
                self.begin_adoption(at, table, rows);
                if matches!(act, Act::Adopt(_)) {
                    self.finish_adoption(at, table);
                }
            }
            (Act::Claim, None) if presence == Presence::Absent && !self.setup.is_scoped => {
                self.node(at).replica().untracked(table.name()).unwrap();
                self.model.set_presence(at, table, Presence::Untracked);
            }
            (Act::Write(key, content), Some(collection)) => {
                self.write((at, table, key), &collection, content)?;
                is_flushed = false;
            }
            (Act::Bulk, Some(collection)) if !self.keys.iter().any(|key| key.is_bulk()) => {
                self.keys.extend(Key::bulk());
                Key::bulk().try_for_each(|key| {
                    self.write((at, table, key), &collection, Content::Common)
                })?;
            }
            (Act::SetHooks(hooks), Some(_)) => {
                self.node(at).set_hooks(table, hooks);
                self.model.set_hooks(at, table, hooks);
                is_flushed = false;
            }
            (Act::Drop, Some(collection)) => {
                collection.set_hooks(Hooks::default());
                let own_rows = self.own_rows(at);
                self.node(at).replica().drop_collection(table.name()).unwrap();
                require!(
                    self.own_rows(at) == own_rows,
                    CollectionsAreTheHosts,
                    "a drop left its scope"
                );
                self.model.set_presence(at, table, Presence::Dropped);
            }
            (Act::FinishAdoption, Some(_)) => self.finish_adoption(at, table),
            (_, Some(_)) if presence == Presence::Adopting => return Ok(()),
            (Act::Purge(age), Some(collection)) => self.purge(at, table, &collection, age)?,
            (Act::Rot(key, remedy), Some(collection)) => {
                self.rot((at, table, key), &collection, remedy)?
            }
            (Act::Rewind { force }, Some(collection)) => {
                let count = if force {
                    newer::force_rewind(&collection)
                } else {
                    collection.rewind_clock()
                };
                self.ledgers[at.0].is_unsure = true;
                self.count("rewound records", *count.as_ref().unwrap_or(&0));
                let (now, rows) = (self.node(at).now(), self.read(at, table).unwrap_or_default());
                self.model.rewound((at, table), (count.ok(), force), now, &rows)?;
            }
            _ => return Ok(()),
        }
        if is_flushed { self.flush(at, table) } else { self.check(at, table) }
    }

    fn flush(&mut self, at: At, table: Table) -> Checked {
        self.node(at).replica().flush().unwrap();
        self.check(at, table)?;
        self.model.flushed(at);
        Ok(())
    }

    fn value(&mut self, content: Content) -> Option<Value> {
        match content {
            Content::Fresh => Some(Value::of(self.model.fresh_mark())),
            Content::Common => Some(Value::of(Value::COMMON)),
            Content::Nothing => None,
        }
    }

    fn write(
        &mut self,
        place: (At, Table, Key),
        collection: &Collection,
        content: Content,
    ) -> Checked {
        let ((at, table, key), value) = (place, self.value(content));
        let (name, version) = (key.bytes(), self.node(at).now());
        let given = match (self.setup.mode, value.as_ref().map(|value| value.bytes(key))) {
            (Mode::CallerVersioned, Some(bytes)) => Some(collection.put_at(name, bytes, version)),
            (Mode::CallerVersioned, None) => Some(collection.delete_at(name, version)),
            (_, bytes) if self.setup.hands_over => {
                self.count("writes handed over", 1);
                let (node, row) = (self.node(at), (&name[..], bytes.as_deref()));
                node.disk().hand_over(node.replica(), collection.space(), &[row]).err().map(Err)
            }
            (_, Some(bytes)) => collection.put(name, bytes).err().map(Err),
            (_, None) => collection.delete(name).err().map(Err),
        };
        let given = given.map(|written| (version, written.unwrap()));
        let found = self.node(at).read(table, &[key]).unwrap_or_default();
        self.wait(1);
        self.model.wrote(place, value, given, found.get(&key))
    }

    fn begin_adoption(&mut self, at: At, table: Table, contents: [Content; 2]) {
        let mut rows = Rows::new();
        self.node(at).replica().flush().unwrap();
        for (key, content) in (0..).map(Key).zip(contents) {
            let Some(value) = self.value(content) else { continue };
            self.node(at).disk().tamper(self.space(table), &key.bytes(), Some(&value.bytes(key)));
            rows.insert(key, Row { value: Some(value), version: Version::ZERO, is_rotten: false });
        }
        let settings = self.prepare(at, table);
        self.node(at).replica().begin_adoption(table.name(), &settings).unwrap();
        self.model.began_adoption(at, table, rows, self.node(at).now());
        self.wait(1);
    }

    fn finish_adoption(&mut self, at: At, table: Table) {
        let (replica, settings) = (self.node(at).replica(), self.prepare(at, table));
        replica.adopt(table.name(), &settings, |_| ControlFlow::Continue(())).unwrap();
        self.model.finished_adoption(at, table);
    }

    fn purge(&mut self, at: At, table: Table, collection: &Collection, age: i64) -> Checked {
        let below = Version::new(self.node(at).now().get() - ((age as u64) << 16));
        let count = collection.purge(below).unwrap();
        self.count("purged tombstones", count);
        let rows = self.read(at, table).unwrap_or_default();
        self.model.purged((at, table), (below, count), self.unfinished[at.0], &rows)
    }

    fn rot(&mut self, place: (At, Table, Key), collection: &Collection, remedy: Remedy) -> Checked {
        let (at, table, key) = place;
        let row = self.model.holding(at, table).row(key);
        let Some(value) = row.and_then(|row| row.value.clone()) else { return Ok(()) };
        // A row that rots before a checkpoint could pass for a write that a crash cut short.
        self.node(at).replica().clone().close().unwrap();
        self.flush(at, table)?;
        self.count("rotten rows", 1);
        if remedy == Remedy::Repair {
            // The operator says that the row is right, so it is a write like any other.
            let value = Value::of(self.model.fresh_mark());
            self.node(at).disk().tamper(self.space(table), &key.bytes(), Some(&value.bytes(key)));
            assert!(collection.reindex(key.bytes()).unwrap(), "the changed row was not noticed");
            let found = self.read(at, table).unwrap_or_default();
            self.wait(1);
            return self.model.wrote(place, Some(value), None, found.get(&key));
        }
        let mut bytes = value.bytes(key);
        bytes[0] = Value::ROTTEN;
        self.node(at).disk().tamper(self.space(table), &key.bytes(), Some(&bytes));
        self.model.rotted(at, table, key);
        if remedy == Remedy::Refetch {
            collection.verify(&VerifyOptions::default().remedy(remedy)).unwrap();
            self.model.quarantined(at, table);
        }
        Ok(())
    }
}
