//! Takes the guests of a directory, each on a thread of its own, and turns none away halfway.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use driftless::Replica;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::answer::answer;
use crate::directory::Held;
use crate::reach::Door;
use crate::reach::address::{Address, Listener};
use crate::{descriptors, error, shutdown};

/// How long guests may go on after the stop before their sockets are cut.
const GRACE: Duration = Duration::from_secs(3);

/// The rest after a failed `accept`, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// Further guests wait until one has left.
const MAX_GUESTS: usize = 256;

/// A guest takes up to six descriptors, so this keeps all of them to a fifth of the limit.
const DESCRIPTORS_FOR_A_GUEST: usize = 32;

pub(crate) struct Guests {
    replica: Replica,
    dir: PathBuf,
    listener: Option<Listener>,
    max_guests: usize,
    /// Each gives back its socket, which its guest waits to see closed.
    running: JoinSet<Arc<UnixStream>>,
    sockets: Vec<Weak<UnixStream>>,
}

impl Guests {
    /// Binds the socket. The holder's own work matters more, so a failure is only a warning.
    pub(crate) fn invite(held: &Held, door: Door) -> Self {
        Self::at(held, held.turn().dir(), door)
    }

    pub(super) fn at(replica: &Replica, dir: &Path, door: Door) -> Self {
        let listener = Address::of(dir, door).and_then(Address::bind).inspect_err(|error| {
            tracing::warn!(%error, "other commands will find the directory locked");
        });
        Self {
            replica: replica.clone(),
            dir: dir.to_owned(),
            listener: listener.ok(),
            max_guests: descriptors::within_share(MAX_GUESTS, DESCRIPTORS_FOR_A_GUEST),
            running: JoinSet::new(),
            sockets: Vec::new(),
        }
    }

    pub(crate) async fn admit_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let admit = async {
            loop {
                self.next().await;
            }
        };
        tokio::select! {
            done = work => done,
            never = admit => never,
        }
    }

    /// Takes no new guest, and waits for those that have come.
    pub(crate) async fn see_off(mut self) {
        self.finish().await;
    }

    /// For a process that ends with its last guest, and takes new ones until then. If there are
    /// any, it first calls `on_staying`.
    pub(crate) async fn outstay(mut self, on_staying: impl FnOnce()) {
        while self.running.try_join_next().is_some() {}
        if self.running.is_empty() {
            self.shut_door();
        }
        if self.running.is_empty() {
            return;
        }
        on_staying();
        let (stop, mut last) = (shutdown::stop(), None);
        while !self.running.is_empty() && !stop.is_stopped() {
            tokio::select! {
                left = self.next() => last = left.filter(|_| self.running.is_empty()),
                () = stop.stopped() => {}
            }
        }
        self.shut_door();
        if !self.running.is_empty() {
            drop(last);
            last = self.finish().await;
        }
        // Only the exit closes this socket, so the last guest ends after this process.
        std::mem::forget(last);
    }

    /// Admits a guest, or gives the socket of one that has finished.
    async fn next(&mut self) -> Option<Arc<UnixStream>> {
        let listener = self.listener.as_ref().filter(|_| self.running.len() < self.max_guests);
        let accept = async {
            match listener {
                Some(listener) => listener.accept().await,
                None => std::future::pending().await,
            }
        };
        let accepted: io::Result<UnixStream> = tokio::select! {
            Some(finished) = self.running.join_next() => return finished.ok(),
            accepted = accept => accepted,
        };
        match accepted {
            Ok(socket) => self.admit(socket),
            Err(_) => sleep(ACCEPT_PAUSE).await,
        }
        None
    }

    fn admit(&mut self, socket: UnixStream) {
        let socket = Arc::new(socket);
        self.sockets.retain(|socket| socket.strong_count() > 0);
        self.sockets.push(Arc::downgrade(&socket));
        let (replica, dir) = (self.replica.clone(), self.dir.clone());
        self.running.spawn_blocking(move || {
            // The guest has been told, if it is still there.
            if let Err(error) = answer(&socket, &replica, &dir) {
                tracing::debug!("a local client failed: {}", error::describe(&error));
            }
            socket
        });
    }

    fn shut_door(&mut self) {
        for socket in self.listener.take().map(Listener::close).unwrap_or_default() {
            self.admit(socket);
        }
    }

    /// Gives the socket of the guest that finished last.
    async fn finish(&mut self) -> Option<Arc<UnixStream>> {
        self.shut_door();
        let sockets = std::mem::take(&mut self.sockets);
        let cut = async {
            shutdown::stop().stopped().await;
            sleep(GRACE).await;
            for socket in sockets.iter().filter_map(Weak::upgrade) {
                let _ = socket.shutdown(Shutdown::Both);
            }
            std::future::pending().await
        };
        let join = async {
            while let Some(finished) = self.running.join_next().await {
                if self.running.is_empty() {
                    return finished.ok();
                }
            }
            None
        };
        tokio::select! {
            last = join => last,
            never = cut => never,
        }
    }
}
