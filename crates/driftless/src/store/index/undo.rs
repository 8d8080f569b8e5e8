//! What a frozen view must undo to see the index as it was.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::record::{Place, Span, Stamp};

const MAX_UNDO_WEIGHT: usize = 24 << 20;

/// Index rows that replace others in a scan. `None` is a removal.
pub(super) type Overlay = BTreeMap<Place, Option<Stamp>>;

/// What the keys written since a freeze held at the time.
pub(crate) struct Undo {
    span: Span,
    /// `None` once too much was written: the view has expired.
    rows: Mutex<Option<(Overlay, usize)>>,
}

impl Undo {
    pub(crate) fn has_expired(&self) -> bool {
        self.rows.lock().is_none()
    }

    pub(super) fn remember(&self, place: &Place, old: Option<Stamp>) {
        let mut state = self.rows.lock();
        let Some((rows, weight)) = state.as_mut().filter(|_| self.span.contains(place.position))
        else {
            return;
        };
        // Only the first write since the freeze replaced what the view must see.
        if !rows.contains_key(place) {
            rows.insert(place.clone(), old);
            *weight += place.weight();
        }
        if *weight > MAX_UNDO_WEIGHT {
            *state = None;
        }
    }

    pub(super) fn with_rows(&self, read: impl FnOnce(&Overlay)) {
        if let Some((rows, _)) = &*self.rows.lock() {
            read(rows);
        }
    }
}

/// The undo of each view that is still alive.
#[derive(Default)]
pub(super) struct Undos(Vec<Weak<Undo>>);

impl Undos {
    pub(super) fn begin(&mut self, span: Span) -> Arc<Undo> {
        let undo = Arc::new(Undo { span, rows: Mutex::new(Some((Overlay::new(), 0))) });
        self.0.retain(|undo| undo.strong_count() > 0);
        self.0.push(Arc::downgrade(&undo));
        undo
    }

    pub(super) fn alive(&mut self) -> Vec<Arc<Undo>> {
        self.0.retain(|undo| undo.strong_count() > 0);
        self.0.iter().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn expire(&mut self) {
        self.0
            .drain(..)
            .filter_map(|undo| undo.upgrade())
            .for_each(|undo| *undo.rows.lock() = None);
    }
}
