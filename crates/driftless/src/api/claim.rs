//! Keeps a database from being used as two replicas at once. An engine's file lock sees to that
//! between processes, but not where an application wraps one handle twice. Two replicas would overwrite
//! each other's journals and digests.

use std::collections::BTreeSet;

use parking_lot::Mutex;

use crate::backend::Backend;
use crate::error::{Error, Result};

type Identity = (&'static str, usize);

static CLAIMED: Mutex<BTreeSet<Identity>> = Mutex::new(BTreeSet::new());

/// The sole use of a database, until this is dropped.
#[derive(Default)]
pub(super) struct Claim(Option<Identity>);

impl Claim {
    pub(super) fn of(backend: &impl Backend) -> Result<Self> {
        let identity = backend.identity().map(|number| (backend.engine(), number));
        if identity.is_some_and(|identity| !CLAIMED.lock().insert(identity)) {
            return Err(Error::invalid(
                "the database is already open as a replica; use a clone of that one, or drop it and its collections first",
            ));
        }
        Ok(Self(identity))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(identity) = &self.0 {
            CLAIMED.lock().remove(identity);
        }
    }
}
