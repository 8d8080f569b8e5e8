//! The calls that release 1 lacks. With stand-ins for these, the simulation runs on that release.

use driftless::{Collection, Report, Result};

/// The keys that lost their value on the client and on the server.
pub(crate) fn deleted(report: &Report) -> Option<[u64; 2]> {
    Some([report.deleted_local(), report.deleted_peer()])
}

pub(crate) fn force_rewind(collection: &Collection) -> Result<u64> {
    collection.force_rewind_clock()
}
