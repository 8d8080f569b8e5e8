//! Which sync made a change.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Keeping, ReplacedLog};
use crate::error::{Error, Result};
use crate::limits::MAX_NAME_BYTES;
use crate::record::Version;
use crate::store::collection::Tracked;

/// Names one sync, on both of its sides. It displays as 16 hexadecimal digits, and parses from them.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SyncId([u8; 8]);

impl SyncId {
    pub(crate) fn random() -> Self {
        // The hasher's keys come from the system, and differ for each one that is made.
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        Self(random.to_be_bytes())
    }
}

impl fmt::Display for SyncId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", u64::from_be_bytes(self.0))
    }
}

impl fmt::Debug for SyncId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SyncId({self})")
    }
}

impl FromStr for SyncId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_whole = text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        match u64::from_str_radix(text, 16) {
            Ok(number) if is_whole => Ok(Self(number.to_be_bytes())),
            _ => Err(Error::invalid("the id of a sync has 16 hexadecimal digits")),
        }
    }
}

/// A sync, as it is stored beside its changes.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::store) struct Author {
    pub id: SyncId,
    pub peer: Option<String>,
    pub began: Version,
}

/// A sync that is under way. Its parts share this, since the initiator may get the id from its peer
/// after some of them have been made.
#[derive(Clone)]
pub(crate) struct Cause {
    author: Arc<Mutex<Author>>,
    log: Arc<ReplacedLog>,
}

impl Cause {
    pub(in crate::store) fn new(log: &Arc<ReplacedLog>, peer: Option<&str>) -> Self {
        let peer = peer.map(|name| name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned());
        let author = Author { id: SyncId::random(), peer, began: log.clock.now() };
        Self { author: Arc::new(author.into()), log: Arc::clone(log) }
    }

    pub(crate) fn id(&self) -> SyncId {
        self.author.lock().id
    }

    /// This must come before the sync's first change.
    pub(crate) fn take_id(&self, id: SyncId) {
        self.author.lock().id = id;
    }

    /// Whether this replica keeps what the sync replaces.
    pub(crate) fn is_kept(&self) -> bool {
        self.log.period().is_some()
    }

    /// `None` if nothing is kept.
    pub(in crate::store) fn author(&self) -> Option<Author> {
        self.is_kept().then(|| self.author.lock().clone())
    }

    /// Starts on the rows for one write, unless nothing is kept.
    pub(in crate::store) fn keeping<'a>(&'a self, tracked: &'a Tracked) -> Option<Keeping<'a>> {
        self.author().map(|author| Keeping::new(&self.log, tracked, author))
    }
}
