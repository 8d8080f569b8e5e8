//! Sending records to the peer and fetching them, by key, with one value in memory at a time.

use std::io::{Read, Write};

use super::RemoteCollection;
use super::messages::{Command, KeyList, Reply};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_VALUE_BYTES};
use crate::record::Mode;
use crate::sync::NoticeKind;

/// A fetch that its caller gives up still reads the values that it has asked for.
const KEYS_PER_FETCH: usize = 1024;

/// What [`RemoteCollection::send`] or [`RemoteCollection::fetch`] did.
#[derive(Clone, Debug, Default)]
#[must_use = "some records may have been left"]
pub struct Transfer {
    moved: u64,
    left: Vec<(Vec<u8>, NoticeKind)>,
}

impl Transfer {
    /// The records that the peer stored, or handed over. One that it already held is not counted.
    pub fn moved(&self) -> u64 {
        self.moved
    }

    /// The keys of the records that should have moved and did not, each with the reason:
    /// [`Refused`](NoticeKind::Refused), [`Conflict`](NoticeKind::Conflict),
    /// [`TooLarge`](NoticeKind::TooLarge) or [`Damaged`](NoticeKind::Damaged).
    pub fn left(&self) -> &[(Vec<u8>, NoticeKind)] {
        &self.left
    }
}

impl<S: Read + Write> RemoteCollection<S> {
    /// Stores records in a [`Content`](Mode::Content) collection. `read` gives each key's value
    /// just as it is due, so values can come straight from files.
    ///
    /// The peer's hooks see each record, and another value that it holds for a key stays, unless
    /// it merges them. When this returns, the records are on the peer's disk. That holds for
    /// those before a failure of `read` too, and the handle can then still be used.
    ///
    /// # Errors
    ///
    /// The first failure of `read`, [`TooLarge`](crate::Error::TooLarge) for a key past the limit,
    /// and [`Invalid`](crate::Error::Invalid) unless this is a content collection that the peer
    /// lets us write. Also if [the link or the peer fails](crate::Error#failures-of-a-link).
    pub fn send<K: AsRef<[u8]>, V: AsRef<[u8]>, E: From<Error>>(
        &mut self,
        keys: impl IntoIterator<Item = K>,
        mut read: impl FnMut(&K) -> Result<V, E>,
    ) -> Result<Transfer, E> {
        let (mut keys, mut transfer) = (keys.into_iter().peekable(), Transfer::default());
        self.require_writable()?;
        while keys.peek().is_some() {
            let mut failure = None;
            let stored = self.talk(async |channel| {
                channel.send(&Command::Send).await?;
                let (mut list, mut sent) = (KeyList::default(), Vec::new());
                while let Some(key) = keys.next_if(|_| !list.is_full()) {
                    let checked = limits::check_key(key.as_ref()).map_err(E::from);
                    match checked.and_then(|()| read(&key)) {
                        Ok(value) if value.as_ref().len() > MAX_VALUE_BYTES => {
                            transfer.left.push((key.as_ref().to_vec(), NoticeKind::TooLarge));
                        }
                        Ok(value) => {
                            list.send(channel, key.as_ref()).await?;
                            channel.send_blob(value.as_ref()).await?;
                            sent.push(key);
                        }
                        Err(error) => {
                            failure = Some(error);
                            break;
                        }
                    }
                }
                list.end(channel).await?;
                let stored: u64 = channel.receive().await?;
                let left: Vec<(u32, _)> = channel.receive_list("refusals", sent.len()).await?;
                let wrong = || Error::protocol("an answer about records that were not sent");
                if stored > (sent.len() - left.len()) as u64 {
                    return Err(wrong().into());
                }
                for (number, kind) in left {
                    let key = sent.get(number as usize).ok_or_else(wrong)?;
                    transfer.left.push((key.as_ref().to_vec(), kind));
                }
                Ok(stored)
            })?;
            transfer.moved += stored;
            self.opened.records = self.opened.records.saturating_add(stored);
            failure.map_or(Ok(()), Err)?;
        }
        Ok(transfer)
    }

    fn require_writable(&self) -> Result<()> {
        let (name, mode) = (&self.name, self.settings.mode());
        if mode != Mode::Content {
            return Err(Error::invalid(format!(
                "collection {name:?} is {mode}, and records without versions can be sent only to a content collection; sync it instead"
            )));
        } else if self.opened.read_only {
            return Err(Error::invalid(format!(
                "the peer serves collection {name:?} read-only, so it takes no records"
            )));
        }
        Ok(())
    }

    /// Gives `visit` each key with the peer's value for it, in the order of `keys`.
    ///
    /// The peer checks each value against its hash first. There is none if the key is absent, or
    /// is among those [left](Transfer::left). If `visit` fails, the handle can still be used.
    ///
    /// # Errors
    ///
    /// The first failure of `visit`, and [`TooLarge`](crate::Error::TooLarge) for a key past the
    /// limit. Also if [the link or the peer fails](crate::Error#failures-of-a-link).
    pub fn fetch<K: AsRef<[u8]>, E: From<Error>>(
        &mut self,
        keys: impl IntoIterator<Item = K>,
        mut visit: impl FnMut(K, Option<Vec<u8>>) -> Result<(), E>,
    ) -> Result<Transfer, E> {
        let (mut keys, mut transfer) = (keys.into_iter().peekable(), Transfer::default());
        while keys.peek().is_some() {
            let (mut size, mut batch) = (KeyList::default(), Vec::new());
            while let Some(key) = keys.next_if(|_| !size.is_full() && batch.len() < KEYS_PER_FETCH)
            {
                limits::check_key(key.as_ref())?;
                size.count(key.as_ref());
                batch.push(key);
            }
            self.talk(async |channel| {
                channel.send(&Command::Fetch).await?;
                let mut list = KeyList::default();
                for key in &batch {
                    list.send(channel, key.as_ref()).await?;
                }
                list.end(channel).await?;
                let mut visited = Ok(());
                for key in batch {
                    let value = match channel.receive().await? {
                        Reply::Absent => None,
                        Reply::Value => {
                            Some(channel.receive_blob("a value", MAX_VALUE_BYTES).await?)
                        }
                        Reply::Withheld(kind) => {
                            transfer.left.push((key.as_ref().to_vec(), kind));
                            None
                        }
                    };
                    transfer.moved += u64::from(value.is_some());
                    visited = visited.and_then(|()| visit(key, value));
                }
                Ok(visited)
            })??;
        }
        Ok(transfer)
    }
}
