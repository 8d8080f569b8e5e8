//! What driftless asks of an engine's own snapshots.

use super::{BackendError, KeyRange, Visitor, scan_each};

/// A database as it was at one instant, from [`Backend::snapshot`](super::Backend::snapshot).
///
/// It is read through the backend's own spaces, of type `S`, and each method does what the
/// backend's of that name does.
pub trait Frozen<S>: Send + Sync {
    /// Reads one value.
    ///
    /// # Errors
    ///
    /// If the engine cannot read.
    fn get(&self, space: &S, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError>;

    /// Visits the rows of `range` in byte order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read.
    fn scan(
        &self,
        space: &S,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError>;

    /// Reads several values, whose keys are in ascending order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read.
    fn get_many(&self, space: &S, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        keys.iter().map(|key| self.get(space, key)).collect()
    }

    /// Scans several ranges, which are disjoint and in ascending order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read.
    fn scan_many(
        &self,
        space: &S,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        scan_each(ranges, visit, |range, visit| self.scan(space, range, visit))
    }

    /// Visits rows in the space's own order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read.
    fn scan_in_own_order(
        &self,
        space: &S,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan(space, KeyRange { start: from.unwrap_or_default(), end: until }, visit)
    }
}
