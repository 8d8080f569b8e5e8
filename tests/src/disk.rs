//! A backend that fails and loses power on request.
//!
//! Its history is a list of *steps*: an atomic write, one row of an ordered write, or the making
//! or dropping of a space. A loss of power keeps a prefix of those since the last flush, which is
//! the worst that the backend trait allows.

use std::ops::ControlFlow;
use std::sync::Arc;

use driftless::backend::{
    Backend, BackendError, Frozen, KeyRange, MemoryBackend, MemorySpace, Op, Visitor,
};
use driftless::{OwnRow, Replica};
use parking_lot::Mutex;

/// A key with its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// How a [`Disk`] likes single puts to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    /// With their journal row in one write, as on RocksDB. Such a disk has snapshots too.
    Atomic,
    /// After their journal row, as on sled.
    Ordered,
}

/// What takes back part of a step.
enum Undo {
    Set { space: String, key: Vec<u8>, value: Option<Vec<u8>> },
    Drop(String),
    Create(String),
}

#[derive(Default)]
struct History {
    unflushed: Vec<Vec<Undo>>,
    /// How many more steps and flushes succeed.
    allowance: Option<usize>,
    has_failed: bool,
}

impl History {
    fn spend(&mut self) -> Result<(), BackendError> {
        self.has_failed |= self.allowance == Some(0);
        self.allowance = self.allowance.map(|left| left.saturating_sub(1));
        if self.has_failed { Err("no space left on device".into()) } else { Ok(()) }
    }
}

/// Rows in memory, with faults. Clones are handles to the same disk.
#[derive(Clone)]
pub struct Disk {
    rows: MemoryBackend,
    writes: Writes,
    history: Arc<Mutex<History>>,
}

impl Disk {
    /// An empty one.
    pub fn new(writes: Writes) -> Self {
        Self { rows: MemoryBackend::new(), writes, history: Arc::default() }
    }

    /// Lets so many more steps and flushes succeed, and fails all after them.
    pub fn fill_up_after(&self, steps: usize) {
        self.history.lock().allowance = Some(steps);
    }

    /// Whether anything has failed.
    pub fn has_failed(&self) -> bool {
        self.history.lock().has_failed
    }

    /// How many steps a loss of power could take back.
    pub fn unflushed(&self) -> usize {
        self.history.lock().unflushed.len()
    }

    /// A new, healthy disk with what this one holds, less its last `lost` unflushed steps.
    pub fn image(&self, lost: usize) -> Self {
        let history = self.history.lock();
        let rows = self.rows.deep_copy();
        for undo in history.unflushed.iter().rev().take(lost).flatten() {
            match undo {
                Undo::Set { space, key, value } => set(&rows, space, key, value.as_deref()),
                Undo::Drop(space) => rows.drop_space(space).unwrap(),
                Undo::Create(space) => drop(rows.open_space(space).unwrap()),
            }
        }
        Self { rows, ..Self::new(self.writes) }
    }

    /// The rows of a space.
    pub fn rows(&self, space: &str) -> Vec<Row> {
        let mut rows = Vec::new();
        let mut keep = |key: &[u8], value: &[u8]| {
            rows.push((key.to_vec(), value.to_vec()));
            ControlFlow::Continue(())
        };
        self.rows.scan(&self.rows.open_space(space).unwrap(), KeyRange::ALL, &mut keep).unwrap();
        rows
    }

    /// Changes or removes a row behind the replica's back.
    pub fn tamper(&self, space: &str, key: &[u8], value: Option<&[u8]>) {
        set(&self.rows, space, key, value);
    }

    /// Writes rows to a space as an application does that commits them itself.
    ///
    /// # Errors
    ///
    /// If the replica or the disk fails.
    pub fn hand_over(
        &self,
        replica: &Replica,
        space: &str,
        rows: &[(&[u8], Option<&[u8]>)],
    ) -> driftless::Result<()> {
        let mut changes = replica.hand_over()?;
        let id = changes.space(space)?;
        for &(key, value) in rows {
            match value {
                Some(value) => changes.put(id, key, value),
                None => changes.delete(id, key),
            }?;
        }
        changes.commit(|own| self.commit(space, rows, own))
    }

    /// Writes rows to a space, atomically with those of driftless.
    ///
    /// # Errors
    ///
    /// If the disk fails.
    pub fn commit(
        &self,
        space: &str,
        rows: &[(&[u8], Option<&[u8]>)],
        own: &[OwnRow<'_>],
    ) -> Result<(), BackendError> {
        let rows = rows.iter().map(|&(key, value)| (space, key, value));
        let rows = rows.chain(own.iter().map(|row| (row.space, row.key, Some(row.value))));
        let rows = rows.map(|(space, key, value)| Ok((self.open_space(space)?, key, value)));
        let rows = rows.collect::<Result<Vec<_>, BackendError>>()?;
        let ops = rows.iter().map(|&(ref space, key, value)| {
            value.map_or(Op::Delete { space, key }, |value| Op::Put { space, key, value })
        });
        self.write(&ops.collect::<Vec<_>>())
    }

    fn exists(&self, space: &str) -> bool {
        self.rows.spaces().unwrap().iter().any(|name| name == space)
    }
}

fn set(rows: &MemoryBackend, space: &str, key: &[u8], value: Option<&[u8]>) {
    let space = &rows.open_space(space).unwrap();
    let op = value.map_or(Op::Delete { space, key }, |value| Op::Put { space, key, value });
    rows.write(&[op]).unwrap();
}

impl Backend for Disk {
    type Space = (String, MemorySpace);

    fn engine(&self) -> &'static str {
        "faulty"
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        self.rows.spaces()
    }

    fn open_space(&self, name: &str) -> Result<Self::Space, BackendError> {
        let mut history = self.history.lock();
        if !self.exists(name) {
            history.spend()?;
            history.unflushed.push(vec![Undo::Drop(name.into())]);
        }
        Ok((name.into(), self.rows.open_space(name)?))
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        let mut history = self.history.lock();
        history.spend()?;
        if self.exists(name) {
            let restore = |(key, value)| Undo::Set { space: name.into(), key, value: Some(value) };
            let rows = self.rows(name).into_iter().map(restore);
            history.unflushed.push(rows.chain([Undo::Create(name.into())]).collect());
        }
        self.rows.drop_space(name)
    }

    fn get(&self, space: &Self::Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.rows.get(&space.1, key)
    }

    fn scan(
        &self,
        space: &Self::Space,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.rows.scan(&space.1, range, visit)
    }

    fn write(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        let mut history = self.history.lock();
        history.spend()?;
        let (mut undos, mut inner) = (Vec::new(), Vec::new());
        for op in ops {
            let (Op::Put { space: (name, space), key, .. }
            | Op::Delete { space: (name, space), key }) = *op;
            let value = self.rows.get(space, key)?;
            undos.push(Undo::Set { space: name.clone(), key: key.to_vec(), value });
            inner.push(match *op {
                Op::Put { value, .. } => Op::Put { space, key, value },
                Op::Delete { .. } => Op::Delete { space, key },
            });
        }
        history.unflushed.push(undos);
        self.rows.write(&inner)
    }

    fn flush(&self) -> Result<(), BackendError> {
        let mut history = self.history.lock();
        history.spend().map(|()| history.unflushed.clear())
    }

    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<Self::Space>>>, BackendError> {
        Ok((self.writes == Writes::Atomic).then(|| Box::new(Image(self.rows.deep_copy())) as _))
    }

    fn prefers_ordered_writes(&self) -> bool {
        self.writes == Writes::Ordered
    }

    fn write_ordered(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        ops.chunks(1).try_for_each(|op| self.write(op))
    }
}

struct Image(MemoryBackend);

impl Frozen<(String, MemorySpace)> for Image {
    fn get(
        &self,
        space: &(String, MemorySpace),
        key: &[u8],
    ) -> Result<Option<Vec<u8>>, BackendError> {
        self.0.get(&space.1, key)
    }

    fn scan(
        &self,
        space: &(String, MemorySpace),
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.0.scan(&space.1, range, visit)
    }
}

impl std::fmt::Debug for Disk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Disk").field("writes", &self.writes).finish_non_exhaustive()
    }
}
