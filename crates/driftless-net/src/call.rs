//! A call is one message and its answer, whose bytes mean nothing here. Each travels as a tag, a
//! `be32` length and the bytes.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};

use crate::stream::Stream;
use crate::transport::refusal_in;
use crate::{Error, Result};

const TAG: [u8; 4] = *b"dlc\x01";
/// Room for the largest value.
const MAX_BYTES: u32 = 256 << 20;

pub(crate) async fn write(stream: &mut Stream, message: &[u8]) -> io::Result<()> {
    let length = u32::try_from(message.len()).unwrap_or(u32::MAX);
    check(length)?;
    // In one piece, so that a short message is one packet.
    stream.write_all(&[&TAG, &length.to_be_bytes(), message].concat()).await?;
    stream.flush().await
}

pub(crate) async fn read(stream: &mut Stream) -> Result<Vec<u8>> {
    if let Some(reason) = refusal_in(stream.fill_buf().await?) {
        return Err(Error::Refused { reason });
    }
    if stream.read_u32().await?.to_be_bytes() != TAG {
        return Err(io::Error::other("the other side does not speak driftless's calls").into());
    }
    let (length, mut message) = (stream.read_u32().await?, Vec::new());
    check(length)?;
    // Memory follows what arrives, not what is claimed.
    stream.take(length.into()).read_to_end(&mut message).await?;
    if message.len() < length as usize {
        return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
    }
    Ok(message)
}

fn check(length: u32) -> io::Result<()> {
    if length > MAX_BYTES {
        return Err(io::Error::other(format!("a message is over {} MiB", MAX_BYTES >> 20)));
    }
    Ok(())
}
