//! The client's three requests.

use std::io::{BufReader, BufWriter, Write};
use std::net::{SocketAddr, TcpStream};

use driftless::RemoteCollection;
use driftless_examples::{Result, with_timeouts};

use crate::wire::{self, ChunkId};

const IDS_PER_READ: usize = 1024;

pub(crate) struct Client(SocketAddr);

impl Client {
    pub(crate) fn new(address: &str) -> Result<Self> {
        driftless_examples::address(address).map(Self)
    }

    fn begin(&self, request: u8) -> Result<TcpStream> {
        let failed = |error| format!("cannot connect to {}: {error}", self.0);
        let mut stream = with_timeouts(TcpStream::connect(self.0).map_err(failed)?)?;
        stream.write_all(&[request])?;
        Ok(stream)
    }

    /// The ids that the repository lacks, in their order, and the bytes that asking took. This is
    /// all that the client needs of driftless.
    pub(crate) fn missing<'a>(&self, ids: &'a [ChunkId]) -> Result<(Vec<&'a ChunkId>, u64)> {
        let stream = self.begin(wire::ASK)?;
        let mut index = RemoteCollection::open(stream, wire::INDEX, &wire::index_settings())?;
        Ok((index.missing(ids)?, index.bytes_sent() + index.bytes_received()))
    }

    /// Returns when the chunks are on the repository's disk, and gives the bytes sent.
    pub(crate) fn store(&self, chunks: impl Iterator<Item = Result<Vec<u8>>>) -> Result<u64> {
        let (mut stream, mut sent) = (BufWriter::new(self.begin(wire::STORE)?), 0);
        for chunk in chunks.chain([Ok(Vec::new())]) {
            sent += wire::send(&mut stream, &chunk?)?;
        }
        wire::receive(&mut stream.into_inner()?).map(|_| sent)
    }

    pub(crate) fn reader(&self) -> Result<Reader> {
        let stream = self.begin(wire::READ)?;
        Ok(Reader {
            requests: BufWriter::new(stream.try_clone()?),
            answers: BufReader::new(stream),
        })
    }
}

pub(crate) struct Reader {
    requests: BufWriter<TcpStream>,
    answers: BufReader<TcpStream>,
}

impl Reader {
    /// Appends chunks, each checked against its id.
    pub(crate) fn copy(&mut self, ids: &[ChunkId], to: &mut dyn Write) -> Result<()> {
        for some in ids.chunks(IDS_PER_READ) {
            wire::send(&mut self.requests, some.as_flattened())?;
            self.requests.flush()?;
            for id in some.iter().copied().map(blake3::Hash::from) {
                let chunk = wire::receive(&mut self.answers)?;
                if blake3::hash(&chunk) != id {
                    return Err(format!("the repository has no sound chunk {id}").into());
                }
                to.write_all(&chunk)?;
            }
        }
        Ok(())
    }
}
