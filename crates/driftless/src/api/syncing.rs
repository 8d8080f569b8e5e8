//! Starting a sync, or answering one.

use std::io::{Read, Write};

use super::Replica;
use crate::error::{Error, Result};
use crate::sync::{self, Report, Role, ServeOptions, Served, Session, SyncOptions};

impl Replica {
    /// Finds and repairs what differs between this replica and the peer at the other end of
    /// `stream`, which calls [`serve`](Self::serve).
    ///
    /// Writers on both sides carry on meanwhile. When it returns, the repairs are on disk on both
    /// sides. If it fails, those made so far are kept, and the next sync moves only the rest.
    /// Give the stream a read and a write timeout, or a silent peer blocks this for ever.
    ///
    /// ```
    /// use std::net::{TcpListener, TcpStream};
    ///
    /// use driftless::backend::MemoryBackend;
    /// use driftless::{Replica, ServeOptions, SyncOptions};
    ///
    /// let (a, b) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
    /// b.collection("users")?.put("ada", "1815")?;
    /// let listener = TcpListener::bind("127.0.0.1:0")?;
    /// let stream = TcpStream::connect(listener.local_addr()?)?;
    /// let (accepted, _) = listener.accept()?;
    /// std::thread::spawn(move || b.serve(accepted, &ServeOptions::default()));
    ///
    /// assert_eq!(a.sync(stream, &SyncOptions::default())?.pulled(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sync(&self, stream: impl Read + Write, options: &SyncOptions) -> Result<Report> {
        Session::sync(self, options).run(stream)
    }

    /// Answers one request from the peer at the other end of `stream`. It reads nothing beyond
    /// that request, so the stream can carry another.
    pub fn serve(&self, stream: impl Read + Write, options: &ServeOptions) -> Result<Served> {
        Session::serve(self, options).run(stream)
    }

    /// [`sync`](Self::sync) with a replica that is open in this process.
    pub fn sync_with(&self, peer: &Self, options: &SyncOptions) -> Result<Report> {
        if self.is(peer) {
            return Err(Error::invalid("a replica cannot sync with itself"));
        }
        Session::sync(self, options).run_against(Session::serve(peer, &ServeOptions::default()))
    }
}

impl Session<Report> {
    /// The side that starts a sync, as in [`Replica::sync`].
    pub fn sync(replica: &Replica, options: &SyncOptions) -> Self {
        let (replica, options) = (replica.clone(), options.clone());
        Self::start(Role::Client, |mut channel| async move {
            let outcome = sync::initiate(replica.store(), &mut channel, &options).await;
            channel.conclude(outcome).await
        })
    }
}

impl Session<Served> {
    /// The side that answers one request, as in [`Replica::serve`].
    pub fn serve(replica: &Replica, options: &ServeOptions) -> Self {
        let (replica, options) = (replica.clone(), options.clone());
        Self::start(Role::Server, |mut channel| async move {
            let outcome = sync::serve(replica.store(), &mut channel, &options).await;
            channel.conclude(outcome).await
        })
    }
}
