//! The kinds of thing that a turn carries: values, lists, blobs, bits, spans and scopes.
//! Whatever has no fixed size is read against a limit, and memory follows what really arrives.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Channel;
use super::channel::FULL_FRAME_BYTES;
use crate::codec::{self, Reader, put_varint};
use crate::error::{Attempt, Error};
use crate::limits::{MAX_COLLECTIONS, MAX_NAME_BYTES};
use crate::record::{Span, Spans};
use crate::scope::Scope;

const MAX_SPANS: usize = 1 << 20;

impl Channel {
    /// Sends a value that is no larger than a key and some numbers.
    pub(crate) async fn send(&mut self, value: &(impl Serialize + Sync)) -> Attempt<()> {
        self.send_with(|out| codec::encode_into(value, out)).await
    }

    pub(crate) async fn receive<T: DeserializeOwned>(&mut self) -> Attempt<T> {
        self.receive_with(|reader| reader.value()).await
    }

    /// Sends each item as an option, and then none.
    pub(crate) async fn send_list<T: Serialize + Sync>(&mut self, items: &[T]) -> Attempt<()> {
        for item in items {
            self.send(&Some(item)).await?;
        }
        self.send(&None::<()>).await
    }

    pub(crate) async fn receive_list<T: DeserializeOwned>(
        &mut self,
        what: &str,
        limit: usize,
    ) -> Attempt<Vec<T>> {
        let mut items = Vec::new();
        while let Some(item) = self.receive().await? {
            if items.len() == limit {
                return Err(Error::protocol(format!("more than {limit} {what}")).into());
            }
            items.push(item);
        }
        Ok(items)
    }

    /// Sends a length, and then that many bytes, which alone may straddle frames.
    pub(crate) async fn send_blob(&mut self, bytes: &[u8]) -> Attempt<()> {
        self.send_with(|out| put_varint(out, bytes.len() as u64)).await?;
        for chunk in bytes.chunks(FULL_FRAME_BYTES) {
            self.send_with(|out| out.extend_from_slice(chunk)).await?;
        }
        Ok(())
    }

    pub(crate) async fn receive_blob(&mut self, what: &str, limit: usize) -> Attempt<Vec<u8>> {
        let claimed = self.receive_with(|reader| reader.varint()).await?;
        let Some(length) = usize::try_from(claimed).ok().filter(|&length| length <= limit) else {
            return Err(Error::protocol(format!(
                "{what} of {claimed} bytes, where the limit is {limit}"
            ))
            .into());
        };
        let mut blob = Vec::new();
        while blob.len() < length {
            let more = |reader: &mut Reader<'_>| {
                let bytes = reader.bytes(reader.0.len().min(length - blob.len()))?;
                if blob.capacity() - blob.len() < bytes.len() {
                    blob.reserve_exact(blob.len().max(bytes.len()).min(length - blob.len()));
                }
                blob.extend_from_slice(bytes);
                Some(())
            };
            self.receive_with(more).await?;
        }
        Ok(blob)
    }

    /// Receives a blob whose length both sides know.
    pub(crate) async fn receive_exactly(&mut self, what: &str, length: usize) -> Attempt<Vec<u8>> {
        let blob = self.receive_blob(what, length).await?;
        if blob.len() < length {
            return Err(Error::protocol(format!(
                "{what} of {} bytes, where {length} were due",
                blob.len()
            ))
            .into());
        }
        Ok(blob)
    }

    /// Sends bits as a blob, the first in the lowest bit.
    pub(crate) async fn send_bits(&mut self, bits: &[bool]) -> Attempt<()> {
        let byte =
            |bits: &[bool]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
        self.send_blob(&bits.chunks(8).map(byte).collect::<Vec<u8>>()).await
    }

    pub(crate) async fn receive_bits(&mut self, count: usize) -> Attempt<Vec<bool>> {
        let bytes = self.receive_exactly("a bitmap", count.div_ceil(8)).await?;
        Ok((0..count).map(|at| bytes[at / 8] >> (at % 8) & 1 == 1).collect())
    }

    pub(crate) async fn send_spans(&mut self, spans: &[Span]) -> Attempt<()> {
        self.send_blob(&Spans::pack(spans)).await
    }

    pub(crate) async fn receive_spans(&mut self, bounds: Span) -> Attempt<Vec<Span>> {
        let bytes = self.receive_blob("a list of positions", 10 * MAX_SPANS).await?;
        Ok(Spans::unpack(&bytes, bounds, MAX_SPANS)
            .ok_or_else(|| Error::protocol("a malformed list of positions"))?)
    }

    /// Sends whether the scope is limited, and if so the list of its names.
    pub(crate) async fn send_scope(&mut self, scope: &Scope) -> Attempt<()> {
        self.send(&scope.names().is_some()).await?;
        let Some(names) = scope.names() else { return Ok(()) };
        self.send_list(&names.iter().collect::<Vec<_>>()).await
    }

    pub(crate) async fn receive_scope(&mut self) -> Attempt<Scope> {
        if !self.receive::<bool>().await? {
            return Ok(Scope::all());
        }
        let names: Vec<Name> = self.receive_list("collections", MAX_COLLECTIONS).await?;
        Ok(Scope::of(names.into_iter().map(|name| name.0)))
    }
}

/// A collection's name, which fails to decode if it is too long.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Name(pub String);

impl TryFrom<String> for Name {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        if name.len() <= MAX_NAME_BYTES { Ok(Self(name)) } else { Err("the name is too long") }
    }
}
