//! A closed database as the source of a follower. Nobody can write to it while it is read, as with
//! sled, so one reading makes the follower level for good.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Result, bail};
use driftless::Following;
use driftless::backend::source::{Feed, Goal, Rows, Source};
use driftless::backend::{Backend, BackendError, KeyRange, Visitor};

use super::{Database, with_backend};
use crate::escape;

pub(super) struct Still {
    database: Arc<Database>,
    spaces: Vec<String>,
    following: Following,
    is_read: AtomicBool,
}

impl Still {
    /// Covers the spaces that are `wanted`, or all of them if none is.
    pub(super) fn of(database: Database, dir: &Path, wanted: &[String]) -> Result<Self> {
        let mut spaces = database.spaces()?;
        if let Some(missing) = wanted.iter().find(|name| !spaces.contains(name)) {
            bail!(
                "{} has no tree \"{}\": check --collection",
                dir.display(),
                escape::name(missing)
            );
        }
        spaces.retain(|name| wanted.is_empty() || wanted.contains(name));
        let mut following = Following::default();
        following.path = dir.into();
        Ok(Self { database: Arc::new(database), spaces, following, is_read: false.into() })
    }
}

impl Rows for Database {
    fn get(&self, space: &str, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        with_backend!(self, |backend| backend.get(&backend.open_space(space)?, key))
    }

    fn scan(
        &self,
        space: &str,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        with_backend!(self, |backend| backend.scan(&backend.open_space(space)?, range, visit))
    }
}

impl Source for Still {
    fn engine(&self) -> &'static str {
        with_backend!(&*self.database, |backend| backend.engine())
    }

    fn catch_up(&self, feed: &mut dyn Feed, _: Goal) -> Result<(), BackendError> {
        for space in self.spaces.iter().filter(|_| !self.is_read.load(SeqCst)) {
            if !feed.collections().contains(space) {
                feed.add(space)?;
            }
            let mut next = Some(Vec::new());
            while let Some(from) = next {
                next = feed.fill(space, &from, &mut |_| ControlFlow::Continue(()))?;
            }
        }
        self.is_read.store(true, SeqCst);
        Ok(())
    }

    fn rows(&self) -> Result<Arc<dyn Rows>, BackendError> {
        Ok(self.database.clone())
    }

    fn doubt(&self, space: &str, _: &[&[u8]]) -> Result<(), BackendError> {
        let dir = self.following.path.display();
        Err(format!("{space:?} of {dir} changed while it was read: try again").into())
    }

    fn describe(&self) -> Following {
        self.following.clone()
    }
}
