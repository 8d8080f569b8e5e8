//! A cap whose holders can tell that someone is waiting, so that one which has
//! stalled gives up its place, and one that is merely slow keeps it while nobody minds.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use crate::{Error, Result};

pub(super) type Place = OwnedSemaphorePermit;

#[derive(Debug)]
pub(super) struct Gate {
    places: Arc<Semaphore>,
    waiting: watch::Sender<usize>,
}

impl Gate {
    pub(super) fn new(places: usize) -> Self {
        Self { places: Arc::new(Semaphore::new(places)), waiting: watch::Sender::new(0) }
    }

    /// Takes a place, first come first served.
    pub(super) async fn enter(&self) -> Result<Place> {
        if let Ok(place) = Arc::clone(&self.places).try_acquire_owned() {
            return Ok(place);
        }
        let _queued = Queued::join(&self.waiting);
        Arc::clone(&self.places).acquire_owned().await.map_err(|_| Error::Stopped)
    }

    /// Ends as soon as someone is waiting for a place.
    pub(super) async fn wanted(&self) {
        let _ = self.waiting.subscribe().wait_for(|&waiting| waiting > 0).await;
    }
}

/// Counts one waiter, for as long as it waits.
struct Queued<'a>(&'a watch::Sender<usize>);

impl<'a> Queued<'a> {
    fn join(waiting: &'a watch::Sender<usize>) -> Self {
        waiting.send_modify(|waiting| *waiting += 1);
        Self(waiting)
    }
}

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|waiting| *waiting -= 1);
    }
}
