//! Finding this replica's collection for one that a peer names.

use std::sync::Arc;

use crate::error::Result;
use crate::record::Shape;
use crate::store::{Store, Tracked, Unavailable};

/// The collection of a name that the peer has, or an empty placeholder if this side lacks it.
pub(crate) fn counterpart(store: &Store, name: &str, shape: Shape) -> Result<Arc<Tracked>> {
    let tracked = match store.catalog.find(name) {
        Some(tracked) => tracked,
        None => {
            store.catalog.require_no_untracked_rows(name)?;
            store.catalog.placeholder(name, shape.settings(name)?)
        }
    };
    checked(tracked, shape)
}

/// The same for a side that receives, which creates the collection if it may.
pub(crate) fn destination(
    store: &Store,
    name: &str,
    shape: Shape,
) -> Result<Result<Arc<Tracked>, Unavailable>> {
    let found = match store.catalog.find(name) {
        Some(tracked) => Ok(tracked),
        None if store.catalog.was_dropped(name) => Err(Unavailable::Dropped),
        None => store.catalog.find_or_create_for_peer(name, &shape.settings(name)?)?,
    };
    match found {
        Ok(tracked) => checked(tracked, shape).map(Ok),
        Err(unavailable) => Ok(Err(unavailable)),
    }
}

fn checked(tracked: Arc<Tracked>, shape: Shape) -> Result<Arc<Tracked>> {
    tracked.settings.shape().require(shape, &tracked.name, "on the peer")?;
    tracked.require_trusted().map(|()| tracked)
}
