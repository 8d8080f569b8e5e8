//! A follower's two databases as one backend: the owner's for the user's spaces, and the
//! follower's own for driftless's.

use std::sync::Arc;

use crate::backend::source::{Rows, Source};
use crate::backend::{Backend, BackendError, Frozen, KeyRange, OWN_SPACES, Op, ReadTimes, Visitor};
use crate::error::Error;

pub(crate) struct Beside<B> {
    pub source: Arc<dyn Source>,
    pub own: B,
}

pub(crate) enum Space<S> {
    Own(S),
    Followed(String),
}

impl<B: Backend> Beside<B> {
    fn own<'a>(&self, space: &'a Space<B::Space>) -> Result<&'a B::Space, BackendError> {
        match space {
            Space::Own(space) => Ok(space),
            Space::Followed(_) => Err(Error::of_follower(&*self.source).into()),
        }
    }

    fn ops<'a>(
        &self,
        ops: &[Op<'a, Space<B::Space>>],
    ) -> Result<Vec<Op<'a, B::Space>>, BackendError> {
        let own = |op: &Op<'a, Space<B::Space>>| {
            Ok(match *op {
                Op::Put { space, key, value } => Op::Put { space: self.own(space)?, key, value },
                Op::Delete { space, key } => Op::Delete { space: self.own(space)?, key },
            })
        };
        ops.iter().map(own).collect()
    }
}

impl<B: Backend> Backend for Beside<B> {
    type Space = Space<B::Space>;

    fn engine(&self) -> &'static str {
        self.source.engine()
    }

    /// A space of the owner's that is no collection is none of the follower's business.
    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        let names = self.own.spaces()?.into_iter();
        Ok(names.filter(|name| OWN_SPACES.contains(&name.as_str())).collect())
    }

    fn open_space(&self, name: &str) -> Result<Self::Space, BackendError> {
        match OWN_SPACES.contains(&name) {
            true => self.own.open_space(name).map(Space::Own),
            false => Ok(Space::Followed(name.into())),
        }
    }

    /// It is the owner that has dropped it.
    fn drop_space(&self, _: &str) -> Result<(), BackendError> {
        Ok(())
    }

    fn get(&self, space: &Self::Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        match space {
            Space::Own(space) => self.own.get(space, key),
            Space::Followed(name) => self.source.rows()?.get(name, key),
        }
    }

    fn get_many(
        &self,
        space: &Self::Space,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        match space {
            Space::Own(space) => self.own.get_many(space, keys),
            Space::Followed(_) => keys.iter().map(|key| self.get(space, key)).collect(),
        }
    }

    fn scan(
        &self,
        space: &Self::Space,
        range: KeyRange,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn scan_many(
        &self,
        space: &Self::Space,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        match space {
            Space::Own(space) => self.own.scan_many(space, ranges, visit),
            Space::Followed(name) => scan_many(&*self.source.rows()?, name, ranges, visit),
        }
    }

    fn write(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        self.own.write(&self.ops(ops)?)
    }

    fn write_ordered(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        self.own.write_ordered(&self.ops(ops)?)
    }

    fn clear(&self, space: &Self::Space, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.own.clear(self.own(space)?, start, end)
    }

    fn read_times(&self) -> ReadTimes {
        self.own.read_times()
    }

    fn prefetch(&self, space: &Self::Space, reads: usize) -> bool {
        self.own(space).is_ok_and(|space| self.own.prefetch(space, reads))
    }

    fn compact(&self, space: &Self::Space, start: &[u8], end: &[u8]) {
        self.own(space).into_iter().for_each(|space| self.own.compact(space, start, end));
    }

    fn flush(&self) -> Result<(), BackendError> {
        self.own.flush()
    }

    fn identity(&self) -> Option<usize> {
        self.own.identity()
    }

    fn check_writable(&self) -> Result<(), BackendError> {
        self.own.check_writable()
    }

    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<Self::Space>>>, BackendError> {
        let Some(own) = self.own.snapshot()? else { return Ok(None) };
        Ok(Some(Box::new(FrozenBeside { rows: self.source.rows()?, own })))
    }
}

struct FrozenBeside<S> {
    rows: Arc<dyn Rows>,
    own: Box<dyn Frozen<S>>,
}

impl<S> Frozen<Space<S>> for FrozenBeside<S> {
    fn get(&self, space: &Space<S>, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        match space {
            Space::Own(space) => self.own.get(space, key),
            Space::Followed(name) => self.rows.get(name, key),
        }
    }

    fn scan(
        &self,
        space: &Space<S>,
        range: KeyRange,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn scan_many(
        &self,
        space: &Space<S>,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        match space {
            Space::Own(space) => self.own.scan_many(space, ranges, visit),
            Space::Followed(name) => scan_many(&*self.rows, name, ranges, visit),
        }
    }
}

fn scan_many(
    rows: &dyn Rows,
    name: &str,
    ranges: &[KeyRange],
    visit: &mut Visitor,
) -> Result<(), BackendError> {
    crate::backend::scan_each(ranges, visit, |range, visit| rows.scan(name, range, visit))
}
