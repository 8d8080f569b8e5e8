//! A backend that counts the rows read from another.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use driftless::backend::{Backend, BackendError, INDEX_SPACE, KeyRange, OWN_SPACES, Op, Visitor};

/// The size of all keys and values in driftless's own spaces.
pub fn own_bytes(backend: &impl Backend) -> u64 {
    let mut bytes = 0;
    for name in OWN_SPACES {
        let mut add = |key: &[u8], value: &[u8]| {
            bytes += (key.len() + value.len()) as u64;
            ControlFlow::Continue(())
        };
        backend.scan(&backend.open_space(name).unwrap(), KeyRange::ALL, &mut add).unwrap();
    }
    bytes
}

/// Rows read. A get counts one whatever it finds, and a scan one more than it visits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reads {
    /// From the user's spaces.
    pub data: u64,
    /// From the index.
    pub index: u64,
}

/// Wraps a backend. Clones share their counts.
#[derive(Clone, Debug)]
pub struct Counting<B> {
    backend: B,
    /// Of data, the index, and the rest.
    counts: Arc<[AtomicU64; 3]>,
}

impl<B> Counting<B> {
    /// Starts from zero.
    pub fn new(backend: B) -> Self {
        Self { backend, counts: Arc::default() }
    }

    /// The reads since the last call.
    pub fn take(&self) -> Reads {
        Reads { data: self.counts[0].swap(0, Relaxed), index: self.counts[1].swap(0, Relaxed) }
    }
}

impl<B: Backend> Backend for Counting<B> {
    type Space = (B::Space, usize);

    fn engine(&self) -> &'static str {
        self.backend.engine()
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        self.backend.spaces()
    }

    fn open_space(&self, name: &str) -> Result<Self::Space, BackendError> {
        let counter = match name {
            INDEX_SPACE => 1,
            _ if OWN_SPACES.contains(&name) => 2,
            _ => 0,
        };
        Ok((self.backend.open_space(name)?, counter))
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        self.backend.drop_space(name)
    }

    fn get(
        &self,
        (space, counter): &Self::Space,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>, BackendError> {
        self.counts[*counter].fetch_add(1, Relaxed);
        self.backend.get(space, key)
    }

    fn scan(
        &self,
        (space, counter): &Self::Space,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.counts[*counter].fetch_add(1, Relaxed);
        self.backend.scan(space, range, &mut |key, value| {
            self.counts[*counter].fetch_add(1, Relaxed);
            visit(key, value)
        })
    }

    fn write(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        let inner = ops.iter().map(|op| match *op {
            Op::Put { space, key, value } => Op::Put { space: &space.0, key, value },
            Op::Delete { space, key } => Op::Delete { space: &space.0, key },
        });
        self.backend.write(&inner.collect::<Vec<_>>())
    }

    fn flush(&self) -> Result<(), BackendError> {
        self.backend.flush()
    }
}
