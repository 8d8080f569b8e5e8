//! Starting a sync.

use std::io::{Read, Write};

use super::Replica;
use crate::error::Result;
use crate::sync::{self, Report, Role, Session, SyncOptions};

impl Replica {
    /// Finds and repairs what differs between this replica and the peer at the other end of
    /// `stream`, which calls [`serve`](Self::serve).
    ///
    /// Writers on both sides carry on meanwhile. When it returns, the repairs are on disk on both
    /// sides. If it fails, those made so far are kept, and the next sync moves only the rest.
    /// Give the stream timeouts or a [`Deadline`](crate::Deadline), or a silent peer blocks this for ever.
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
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) for options that make no sense together, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) for a name that neither side has.
    /// [`NeedsAdoption`](crate::Error::NeedsAdoption), [`Adopting`](crate::Error::Adopting),
    /// [`NeedsVerify`](crate::Error::NeedsVerify),
    /// [`SettingsMismatch`](crate::Error::SettingsMismatch), [`ClockSkew`](crate::Error::ClockSkew)
    /// or [`MirrorGuard`](crate::Error::MirrorGuard) if a collection cannot be synced as it is.
    /// Also if [the link or the peer fails](crate::Error#failures-of-a-link), or [the
    /// engine](crate::Error#failures-of-the-engine). A record that cannot move is no error: the
    /// report counts it.
    pub fn sync(&self, stream: impl Read + Write, options: &SyncOptions) -> Result<Report> {
        Session::sync(self, options).run(stream)
    }
}

impl Session<Report> {
    /// The side that starts a sync, as in [`Replica::sync`].
    pub fn sync(replica: &Replica, options: &SyncOptions) -> Self {
        let (replica, options) = (replica.clone(), options.clone());
        let deadline = options.deadline.clone();
        Self::start(Role::Client, |mut channel| async move {
            let outcome = sync::initiate(replica.store(), &mut channel, &options).await;
            channel.conclude(outcome).await
        })
        .until(deadline)
    }
}
