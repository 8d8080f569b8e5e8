//! Reading keys from the index, beside writes and without a value.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::error::{Error, Result, Stop};
use crate::record::{Place, Span};
use crate::store::{Store, Tracked};

/// Visits the live keys in ascending `spans`, in order, until `visit` breaks. It meets every
/// key that was written before the call and is left alone during it.
pub(super) fn each_live(
    store: &Arc<Store>,
    tracked: &Arc<Tracked>,
    spans: &[Span],
    mut visit: impl FnMut(&Place) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut last = None::<Place>;
    loop {
        let before = last.clone();
        let walked = store.views.read(tracked, Span::ALL, |view| {
            let start = last.as_ref().map_or(0, |last| last.position.0.into());
            let rest = spans.iter().map(|span| span.intersection(Span { start, ..Span::ALL }));
            let rest: Vec<Span> = rest.filter(|span| span.width() > 0).collect();
            let mut has_broken = false;
            let scanned = view.scan(&rest, |entries| {
                for entry in entries.into_iter().filter(|entry| entry.stamp.is_live()) {
                    if last.as_ref().is_none_or(|last| *last < entry.place) {
                        has_broken = visit(&entry.place)?.is_break();
                        last = Some(entry.place);
                    }
                    if has_broken {
                        return Err(Stop::Retry);
                    }
                }
                Ok(())
            });
            if has_broken { Ok(()) } else { scanned }
        });
        // A long walk may lose any number of views, so long as it gets further.
        if last == before || !matches!(walked, Err(Error::Busy { .. })) {
            return walked;
        }
    }
}
