//! Collecting what a sync says about keys.

use std::sync::Arc;

use driftless::{Notice, NoticeKind};
use parking_lot::Mutex;

type Heard = (NoticeKind, Vec<u8>);

/// The notices heard so far.
#[derive(Clone, Debug, Default)]
pub struct Notices(Arc<Mutex<Vec<Heard>>>);

impl Notices {
    /// A callback that adds to them.
    pub fn listener(&self) -> impl Fn(&Notice<'_>) + Send + Sync + use<> {
        let heard = Arc::clone(&self.0);
        move |notice| heard.lock().push((notice.kind(), notice.key().to_vec()))
    }

    /// The keys named with `kind`, in order.
    pub fn keys(&self, kind: NoticeKind) -> Vec<Vec<u8>> {
        let heard = self.0.lock();
        let mut keys: Vec<_> =
            heard.iter().filter(|heard| heard.0 == kind).map(|heard| heard.1.clone()).collect();
        keys.sort();
        keys
    }
}
