//! A real replica, with a disk and a clock that the simulation controls. It is opened when it is
//! first used, so that a copy of a whole cluster costs little.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use driftless::{Collection, Hooks, Replica, ReplicaOptions, Version};
use driftless_tests::Disk;
use parking_lot::Mutex;

use crate::history::{DAY, Key, Setup, Table, Value, is_distasteful};
use crate::model::{Row, Rows};
use crate::options::{HookSet, Validator};

pub(crate) fn time(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis((20_000 * DAY + millis) as u64)
}

/// What the hooks of one collection have done.
#[derive(Default)]
pub(crate) struct HookLog {
    /// The keys that the observer was told of, with their new values.
    pub observed: Vec<(Key, Option<Value>)>,
    pub lost_validator: bool,
}

struct Open {
    disk: Disk,
    replica: Replica,
}

pub(crate) struct Node {
    setup: Setup,
    /// What it starts from. Nothing writes to this disk.
    image: Disk,
    open: OnceLock<Open>,
    millis: Arc<AtomicI64>,
    hooks: [HookSet; 2],
    logs: [Arc<Mutex<HookLog>>; 2],
}

impl Node {
    pub(crate) fn new(setup: Setup, image: Disk, hooks: [HookSet; 2]) -> Self {
        let (open, millis, logs) = Default::default();
        Self { setup, image, open, millis, hooks, logs }
    }

    pub(crate) fn set_clock(&self, millis: i64) {
        self.millis.store(millis, Relaxed);
    }

    pub(crate) fn now(&self) -> Version {
        Version::at(time(self.millis.load(Relaxed)))
    }

    fn opened(&self) -> &Open {
        self.open.get_or_init(|| {
            let (disk, millis) = (self.image.image(0), Arc::clone(&self.millis));
            let options = ReplicaOptions::default()
                .background_indexing(false)
                .checkpoint_interval(self.setup.checkpoint_interval)
                .clock(move || time(millis.load(Relaxed)));
            let replica = Replica::open_with(disk.clone(), options).unwrap();
            if self.setup.is_named && replica.cluster().unwrap().is_none() {
                replica.join_cluster("live").unwrap();
            }
            if self.setup.keeps_replaced && replica.keeps_replaced().is_none() {
                replica.keep_replaced(Duration::MAX).unwrap();
            }
            for table in Table::ALL {
                let found = replica.find_collection(table.name()).unwrap();
                found.inspect(|found| self.install(found, table, self.hooks[table as usize]));
            }
            Open { disk, replica }
        })
    }

    pub(crate) fn replica(&self) -> &Replica {
        &self.opened().replica
    }

    pub(crate) fn disk(&self) -> &Disk {
        &self.opened().disk
    }

    /// A disk with what this one holds now. Nothing may write to it.
    pub(crate) fn image(&self) -> Disk {
        self.open.get().map_or_else(|| self.image.clone(), |open| open.disk.image(0))
    }

    /// The rows of a space, which it need not be opened for.
    pub(crate) fn stored(&self, space: &str) -> Vec<driftless_tests::Row> {
        self.open.get().map_or(&self.image, |open| &open.disk).rows(space)
    }

    /// Closes the replica cleanly, and gives its disk.
    pub(crate) fn close(&mut self) -> Disk {
        self.remove_hooks();
        let Some(Open { disk, replica }) = self.open.take() else { return self.image.clone() };
        replica.close().unwrap();
        disk
    }

    pub(crate) fn collection(&self, table: Table) -> Option<Collection> {
        self.replica().find_collection(table.name()).unwrap()
    }

    /// What a reader finds for some keys, if the collection exists. It leaves the indexer's
    /// backlog as it is.
    pub(crate) fn read(&self, table: Table, keys: &[Key]) -> Option<Rows> {
        let collection = self.collection(table)?;
        let row = |&key: &Key| {
            let (bytes, version) = (collection.get(key.bytes()), collection.version(key.bytes()));
            let (bytes, version) = (bytes.unwrap(), version.unwrap());
            let row = Row {
                value: bytes.as_deref().map(Value::from_bytes),
                version: version.unwrap_or_default(),
                is_rotten: bytes.as_ref().is_some_and(|bytes| bytes[0] == Value::ROTTEN),
            };
            (bytes.is_some() || version.is_some()).then_some((key, row))
        };
        Some(keys.iter().filter_map(row).collect())
    }

    pub(crate) fn set_hooks(&self, table: Table, set: HookSet) {
        self.collection(table).inspect(|collection| self.install(collection, table, set));
    }

    pub(crate) fn take_log(&self, table: Table) -> HookLog {
        std::mem::take(&mut self.logs[table as usize].lock())
    }

    fn install(&self, collection: &Collection, table: Table, set: HookSet) {
        let log = &self.logs[table as usize];
        let mut hooks = hooks_but_validator(set, log);
        if let Some(validator) = set.validator {
            let (own, log) = (collection.clone(), Arc::clone(log));
            hooks = hooks.validator(move |key, value| {
                let value = value.map(Value::from_bytes);
                let refuses = is_distasteful(Key::from_bytes(key), value.as_ref());
                if refuses && validator == Validator::Fleeting {
                    own.set_hooks(hooks_but_validator(set, &log));
                    log.lock().lost_validator = true;
                }
                !refuses
            });
        }
        collection.set_hooks(hooks);
    }

    /// A validator owns its collection, and would keep the replica open.
    fn remove_hooks(&self) {
        let all = self.open.get().and_then(|open| open.replica.collections().ok());
        all.into_iter().flatten().for_each(|collection| collection.set_hooks(Hooks::default()));
    }
}

fn hooks_but_validator(set: HookSet, log: &Arc<Mutex<HookLog>>) -> Hooks {
    let (mut hooks, log) = (Hooks::default(), Arc::clone(log));
    if set.merge {
        hooks = hooks.merge(|key, ours, theirs| {
            Value::from_bytes(ours).union(&Value::from_bytes(theirs)).bytes(Key::from_bytes(key))
        });
    }
    if set.observer {
        hooks = hooks.observer(move |change, _| {
            let value = change.new_value().map(Value::from_bytes);
            log.lock().observed.push((Key::from_bytes(change.key()), value));
        });
    }
    hooks
}

impl Drop for Node {
    fn drop(&mut self) {
        self.remove_hooks();
        // Nobody will read this disk again, so the replica need not spend time on closing.
        self.open.get().inspect(|open| open.disk.fill_up_after(0));
    }
}
