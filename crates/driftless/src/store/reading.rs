//! Reading a frozen view outside a sync, where there is no peer with which to start again.

use std::sync::Arc;

use super::{Store, Tracked, View};
use crate::error::{Attempt, Error, Result, Stop};
use crate::record::{Partitions, Span};

const MOST_ATTEMPTS: usize = 4;

impl View {
    /// Runs `read` on a view of `span`, and again on a fresh one if that lapses.
    pub(crate) fn read<T>(
        store: &Arc<Store>,
        tracked: &Arc<Tracked>,
        span: Span,
        mut read: impl FnMut(&View) -> Attempt<T>,
    ) -> Result<T> {
        for _ in 0..MOST_ATTEMPTS {
            match read(&View::freeze(store, tracked, span, Partitions::ALL)?) {
                Err(Stop::Retry) => {}
                outcome => return outcome.map_err(Stop::into_error),
            }
        }
        Err(tracked.busy())
    }
}

impl Tracked {
    pub(crate) fn busy(&self) -> Error {
        Error::Busy { collection: self.name.clone() }
    }
}
