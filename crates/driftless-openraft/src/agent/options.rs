//! What an agent does by itself, and how long it waits.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::event::Event;

type Listener<N> = Arc<dyn Fn(&Event<'_, N>) + Send + Sync>;

/// The settings of an [`Agent`](crate::Agent). `N` is the type of the nodes' ids. Give every node
/// the same, since any may come to lead.
#[derive(Clone)]
#[must_use]
pub struct Options<N> {
    pub(super) check_every: Option<Duration>,
    pub(super) mend: bool,
    pub(super) patience: Duration,
    pub(super) timeout: Duration,
    pub(super) max_keys: usize,
    listener: Option<Listener<N>>,
}

impl<N> Default for Options<N> {
    fn default() -> Self {
        Self {
            check_every: None,
            mend: false,
            patience: Duration::from_secs(5),
            timeout: Duration::from_secs(60),
            max_keys: 100,
            listener: None,
        }
    }
}

impl<N> Options<N> {
    /// Checks the cluster at this interval, while this node leads. By default it never does.
    pub fn check_every(mut self, interval: Duration) -> Self {
        self.check_every = Some(interval.max(Duration::from_millis(1)));
        self
    }

    /// Mends the nodes that such a check finds to differ from the majority. It is off by default,
    /// since a mend destroys the evidence of what went wrong.
    pub fn mend(mut self, mend: bool) -> Self {
        self.mend = mend;
        self
    }

    /// How long a check waits for its entry to commit, and then for each node to apply it. The
    /// default is 5 seconds.
    pub fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// The longest silence in a transfer, after which either end gives up. The default is a minute.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How many keys a check names for each node that differs. The default is 100.
    pub fn max_keys(mut self, keys: usize) -> Self {
        self.max_keys = keys;
        self
    }

    /// Hears of each check and each snapshot that this node leads. It must not block.
    pub fn on_event(mut self, callback: impl Fn(&Event<'_, N>) + Send + Sync + 'static) -> Self {
        self.listener = Some(Arc::new(callback));
        self
    }
}

impl<N: fmt::Display> Options<N> {
    pub(super) fn report(&self, event: &Event<'_, N>) {
        event.record();
        self.listener.iter().for_each(|listener| listener(event));
    }
}

impl<N> fmt::Debug for Options<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut options = f.debug_struct("Options");
        options.field("check_every", &self.check_every).field("mend", &self.mend);
        options.finish_non_exhaustive()
    }
}
