//! The client's handle, from opening to closing.

use std::fmt;
use std::io::{Read, Write};

use super::messages::{Command, Open, Opened};
use crate::error::{Attempt, Error, Result};
use crate::limits::{self, MAX_NAME_BYTES};
use crate::record::Settings;
use crate::store::check_cluster_name;
use crate::sync::{Channel, Client, Name, Request};

/// One collection of a peer that calls [`Replica::serve`](crate::Replica::serve): ask which keys
/// it has, send it records, and fetch them. This side needs no replica.
///
/// ```
/// use std::net::{TcpListener, TcpStream};
///
/// use driftless::backend::MemoryBackend;
/// use driftless::{Mode, RemoteCollection, Replica, ServeOptions, Settings};
///
/// let content = Settings::new(Mode::Content);
/// let repository = Replica::open(MemoryBackend::new())?;
/// repository.create_collection("chunks", &content)?.put("a", "old chunk")?;
/// let listener = TcpListener::bind("127.0.0.1:0")?;
/// let stream = TcpStream::connect(listener.local_addr()?)?;
/// let (accepted, _) = listener.accept()?;
/// std::thread::spawn(move || repository.serve(accepted, &ServeOptions::default()));
///
/// let mut chunks = RemoteCollection::open(stream, "chunks", &content)?;
/// let missing = chunks.missing(&["a", "b"])?;
/// assert_eq!(missing, [&"b"]);
/// let sent = chunks.send(missing, |_key| std::io::Result::Ok("new chunk"))?;
/// assert_eq!((sent.moved(), sent.left().len()), (1, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Give the stream timeouts or a [`Deadline`](crate::Deadline), or a silent peer blocks a call for
/// ever. After an error of the stream or the peer, every call fails: connect again.
pub struct RemoteCollection<S: Read + Write> {
    client: Client<S>,
    pub(super) name: String,
    pub(super) settings: Settings,
    pub(super) cluster: Option<String>,
    pub(super) opened: Opened,
    is_open: bool,
    /// Bytes sent, bytes received and round trips.
    traffic: [u64; 3],
}

impl<S: Read + Write> RemoteCollection<S> {
    /// Turns to the peer's collection `name`, which must have these settings. One that the peer
    /// lacks reads as empty, and the first [`send`](Self::send) creates it.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a name past the limit. Also if [the link or the
    /// peer fails](crate::Error#failures-of-a-link), as the peer does if it has other settings or
    /// does not serve the collection.
    pub fn open(stream: S, name: &str, settings: &Settings) -> Result<Self> {
        Self::open_as(stream, None, name, settings)
    }

    /// [`open`](Self::open), on a peer that belongs to this [cluster](crate::Replica::join_cluster).
    /// Such a peer answers no client that does not name it.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open), and [`Invalid`](crate::Error::Invalid) for a name that no cluster
    /// can have.
    pub fn open_in_cluster(
        stream: S,
        cluster: &str,
        name: &str,
        settings: &Settings,
    ) -> Result<Self> {
        check_cluster_name(cluster)?;
        Self::open_as(stream, Some(cluster), name, settings)
    }

    fn open_as(stream: S, cluster: Option<&str>, name: &str, settings: &Settings) -> Result<Self> {
        limits::check("bytes in a collection's name", name.len(), MAX_NAME_BYTES)?;
        let mut remote = Self {
            client: Client::new(stream),
            name: name.to_owned(),
            settings: settings.clone(),
            cluster: cluster.map(Into::into),
            opened: Opened { records: 0, read_only: false },
            is_open: true,
            traffic: [0; 3],
        };
        remote.opened = remote.talk(async |channel| {
            channel.offer_revision().await?;
            Request::Presence.send(channel, cluster).await?;
            channel.send(&Open { name: Name(name.to_owned()), shape: settings.shape() }).await?;
            channel.receive().await.map_err(|stop| stop.map(|error| error.after_naming(cluster)))
        })?;
        Ok(remote)
    }

    /// How many records the peer held on opening, plus those that it has taken from this handle.
    pub fn records(&self) -> u64 {
        self.opened.records
    }

    /// The bytes written to the stream so far.
    pub fn bytes_sent(&self) -> u64 {
        self.traffic[0]
    }

    /// The bytes read from the stream so far.
    pub fn bytes_received(&self) -> u64 {
        self.traffic[1]
    }

    /// How often this side has waited for an answer.
    pub fn round_trips(&self) -> u64 {
        self.traffic[2]
    }

    /// Ends the request, so that the stream can carry another. Dropping the handle does the
    /// same, and ignores a failure.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) if the conversation had failed already. Also if [the link
    /// or the peer fails](crate::Error#failures-of-a-link).
    pub fn close(mut self) -> Result<()> {
        self.say_bye()
    }

    fn say_bye(&mut self) -> Result<()> {
        let said = self.talk(async |channel| {
            channel.send(&Command::Bye).await?;
            channel.end_turn().await;
            Ok(())
        });
        self.is_open = false;
        said
    }

    /// Runs whole commands with their answers. If that fails or panics, nobody knows where the
    /// conversation stands, so it is over.
    pub(super) fn talk<T>(
        &mut self,
        talk: impl AsyncFnOnce(&mut Channel) -> Attempt<T>,
    ) -> Result<T> {
        if !std::mem::take(&mut self.is_open) {
            return Err(Error::invalid("the conversation with the peer has failed; connect again"));
        }
        let (outcome, traffic) =
            self.client.run(async |channel| Ok((talk(channel).await?, channel.traffic())))?;
        self.traffic = [traffic.sent, traffic.received, traffic.turns];
        self.is_open = true;
        Ok(outcome)
    }
}

impl<S: Read + Write> Drop for RemoteCollection<S> {
    fn drop(&mut self) {
        self.say_bye().ok();
    }
}

impl<S: Read + Write> fmt::Debug for RemoteCollection<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut remote = f.debug_struct("RemoteCollection");
        remote.field("name", &self.name).field("settings", &self.settings).finish_non_exhaustive()
    }
}
