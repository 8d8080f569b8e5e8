//! Reading keys from the index, beside writes and without a value.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::error::{Error, Result, Stop};
use crate::record::{Partitions, Place, Span};
use crate::store::{Store, Tracked, View};

/// How often a walk may lose its view without getting any further.
const MOST_SETBACKS: u32 = 16;

/// Visits the live keys in ascending `spans`, in order, until `visit` breaks. It meets every
/// key that was written before the call and is left alone during it.
pub(super) fn each_live(
    store: &Arc<Store>,
    tracked: &Arc<Tracked>,
    spans: &[Span],
    mut visit: impl FnMut(&Place) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let (mut last, mut setbacks, mut has_broken) = (None::<Place>, 0, false);
    while setbacks < MOST_SETBACKS {
        let start = last.as_ref().map_or(0, |last| last.position.0.into());
        let rest = spans.iter().map(|span| span.intersection(Span { start, ..Span::ALL }));
        let rest: Vec<Span> = rest.filter(|span| span.width() > 0).collect();
        let view = View::freeze(store, tracked, Span::ALL, Partitions::ALL)?;
        let walked = view.scan(&rest, |entries| {
            for entry in entries.into_iter().filter(|entry| entry.stamp.is_live()) {
                if last.as_ref().is_none_or(|last| *last < entry.place) {
                    has_broken = visit(&entry.place)?.is_break();
                    (last, setbacks) = (Some(entry.place), 0);
                }
                if has_broken {
                    return Err(Stop::Retry);
                }
            }
            Ok(())
        });
        match walked {
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Retry) if !has_broken => setbacks += 1,
            _ => return Ok(()),
        }
    }
    Err(Error::invalid(format!("collection {:?} changes too fast to be read", tracked.name)))
}
