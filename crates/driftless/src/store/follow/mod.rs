//! A store whose rows another program writes, in a database that is only read.
//!
//! Its [`Source`] says what changed, and the [`feed`] gives those keys new stamps through the
//! usual journal. Nothing else changes a stamp, and catch-ups take turns. So whoever holds the turn
//! after an [exact](Goal::Exact) catch-up sees rows and digests that agree.

mod beside;
mod feed;
mod reread;

use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

pub(crate) use self::beside::Beside;
pub(crate) use self::feed::Feeder;
use super::catalog::Catalog;
use super::disk::{Disk, Meta, MetaRow};
use super::journal::Journal;
use super::write::Writer;
use crate::backend::source::{Goal, Source};
use crate::codec;
use crate::error::{Error, Result};
use crate::record::{Mode, Settings};

/// Hears how many rows a catch-up has read so far, and may break it off.
pub(crate) type Progress<'a> = dyn FnMut(u64) -> ControlFlow<()> + 'a;

pub(crate) struct Follower {
    source: Arc<dyn Source>,
    /// Those of each collection, since the owner may make more.
    settings: Settings,
    turn: Mutex<()>,
}

/// The parts of a live store.
#[derive(Clone, Copy)]
pub(super) struct Parts<'a> {
    pub disk: &'a Disk,
    pub catalog: &'a Catalog,
    pub journal: &'a Journal,
    pub writer: &'a Writer,
}

impl Follower {
    /// `wanted` are the settings of a new follower, and must be those of an old one.
    pub(super) fn open(
        disk: &Disk,
        source: Arc<dyn Source>,
        wanted: Option<&Settings>,
    ) -> Result<Self> {
        let (key, mut stored) = (Meta::Follower.key(), None);
        disk.scan_meta(&key, |_, body| stored = Some(body.and_then(codec::decode)))?;
        let settings = match stored {
            Some(None) => return Err(Error::Damaged { what: "the follower's settings".into() }),
            Some(Some((hash_key, keys))) => {
                Settings { hash_key, keys, ..Settings::new(Mode::Content) }
            }
            None => wanted.cloned().unwrap_or(Settings::new(Mode::Content)),
        };
        if wanted.is_some_and(|wanted| wanted.mode != Mode::Content || wanted.space.is_some()) {
            return Err(Error::invalid(
                "a follower is in content mode, with one collection for each space of its database",
            ));
        } else if wanted.is_some_and(|wanted| wanted.shape() != settings.shape()) {
            return Err(Error::invalid(
                "the follower was made with another secret or another scope of keys; leave those out, or make a new one",
            ));
        } else if !disk.has_meta(&key)? {
            disk.require_second_format()?;
            let body = codec::encode(&(settings.hash_key, &settings.keys));
            disk.write_meta(&[MetaRow::put(key, body)])?;
        }
        Ok(Self { source, settings, turn: Mutex::new(()) })
    }

    /// Gives the turn, so that no other catch-up runs until the result is dropped.
    pub(super) fn catch_up<'a>(
        &'a self,
        parts: Parts<'a>,
        goal: Goal,
        progress: &mut Progress<'_>,
    ) -> Result<Turn<'a>> {
        let turn = Turn { _held: self.turn.lock(), parts, settings: &self.settings };
        parts.disk.engine.check()?;
        self.source.catch_up(&mut turn.feeder(progress), goal).map_err(Error::of_callback)?;
        Ok(turn)
    }
}

/// The right to change a follower's digests.
pub(crate) struct Turn<'a> {
    _held: MutexGuard<'a, ()>,
    parts: Parts<'a>,
    settings: &'a Settings,
}

impl Turn<'_> {
    pub(crate) fn feeder<'a>(&'a self, progress: &'a mut Progress<'a>) -> Feeder<'a> {
        Feeder::new(self.parts, self.settings, progress)
    }
}
