//! Opens what `serve` was given: a replica, a follower or a plain database.

use anyhow::{Result, ensure};
use driftless::{KeyScope, Mode, Settings};

use crate::directory::{self, Held, Turn};
use crate::reach::Access;
use crate::scope;

/// Checks the collections that `access` names, and makes it read-only for all but a replica.
pub(super) fn open(turn: Turn, access: &mut Access, keys: &KeyScope) -> Result<Held> {
    let held = if directory::is_plain(turn.dir())? {
        let settings = Settings::new(Mode::Content).keys(keys.clone());
        directory::follow_briefly(turn, &access.collections, settings)?
    } else {
        require_no_scope(keys)?;
        let held = directory::open(turn)?;
        access.collections.iter().try_for_each(|name| scope::existing(&held, name).map(drop))?;
        held
    };
    access.read_only |= held.following().is_some();
    Ok(held)
}

pub(super) fn require_no_scope(keys: &KeyScope) -> Result<()> {
    ensure!(
        keys.is_all(),
        "--prefix and --exclude-prefix are for a plain database: a replica or a follower has its collections' own scopes"
    );
    Ok(())
}
