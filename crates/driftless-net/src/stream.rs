//! The buffered stream under a client or a server, and its keep-alives.
//!
//! A link with a buffer, such as ssh or a proxy, takes megabytes at once and delivers them slowly.
//! The sender then waits for an answer, and cannot tell that from a dead peer. So the receiver says
//! that bytes are still coming, with an empty frame. Every version of the protocol reads one as the
//! start of the next turn, and passes over it, so nothing has to be agreed first.
//!
//! A keep-alive is sent only
//! - after this side has spoken in the current request, so that it follows the preamble;
//! - while this side reads, so that it falls between two frames;
//! - after a kilobyte has come, so that it always stands for progress, and never answers the short
//!   turn with which a client ends its request.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::time::timeout;

/// A frame with no body and no flags, and its checksum.
pub(crate) const KEEP_ALIVE: [u8; 8] = [0, 0, 0, 0, 0xa8, 0x56, 0x2c, 0x21];

/// Less than this is not progress, or a byte now and then would hold a place for ever.
pub(crate) const PROGRESS_BYTES: usize = 1024;

/// The least time between two keep-alives. A turn that arrives faster than this causes none.
const INTERVAL: Duration = Duration::from_millis(250);

/// How long to look for keep-alives that have arrived already.
const GLANCE: Duration = Duration::from_millis(20);

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// TCP, TLS, a Unix socket, or a pair of pipes.
pub(crate) struct Stream {
    inner: BufReader<Box<dyn Duplex>>,
    sending: Sending,
    /// When the bytes that no keep-alive has covered yet began to come, and how many they are.
    arriving: Option<(Instant, usize)>,
    /// What the link has not yet taken of a keep-alive. `Some(&[])` awaits only its flush.
    unsent: Option<&'static [u8]>,
    /// Bytes written for which the other side may still send keep-alives.
    unconfirmed: usize,
    confirmed: usize,
}

/// Whether this side sends keep-alives.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sending {
    Never,
    AfterNextWrite,
    Now,
}

impl Stream {
    pub(crate) fn new(stream: impl Duplex + 'static) -> Self {
        Self {
            inner: BufReader::with_capacity(16 << 10, Box::new(stream)),
            sending: Sending::Never,
            arriving: None,
            unsent: None,
            unconfirmed: 0,
            confirmed: 0,
        }
    }

    /// Sends keep-alives in the request that begins now.
    pub(crate) fn begin_request(&mut self) {
        self.sending = Sending::AfterNextWrite;
    }

    /// The bytes that have arrived and are unread.
    pub(crate) fn buffer(&self) -> &[u8] {
        self.inner.buffer()
    }

    /// How many written bytes the other side's keep-alives have vouched for since the last call.
    /// In all, that is never more than was written.
    pub(crate) fn take_confirmed(&mut self) -> usize {
        std::mem::take(&mut self.confirmed)
    }

    /// Waits for the first bytes of a request, and leaves them unread. False at the end of the
    /// stream. A client cannot know which answer is the last, so keep-alives may precede them.
    pub(crate) async fn await_request(&mut self) -> io::Result<bool> {
        self.begin_request();
        while self.fill_buf().await?.starts_with(&KEEP_ALIVE) {
            self.consume(KEEP_ALIVE.len());
        }
        Ok(!self.buffer().is_empty())
    }

    /// For a writer whose link is full: reads the keep-alives that came meanwhile, and tells
    /// whether there were any.
    pub(crate) async fn hears_keep_alives(&mut self) -> bool {
        let mut heard = false;
        let listen = async {
            while self.fill_buf().await.is_ok_and(|bytes| bytes.starts_with(&KEEP_ALIVE)) {
                self.consume(KEEP_ALIVE.len());
                heard = true;
            }
        };
        let _ = timeout(GLANCE, listen).await;
        heard
    }

    /// Sends what the link will take of a keep-alive that is due. It must never wait for room: the
    /// other side does not read until it has written its turn, so both would wait for ever.
    fn offer_keep_alive(&mut self, context: &mut Context<'_>) {
        let is_due = |(since, bytes): (Instant, usize)| {
            bytes >= PROGRESS_BYTES && since.elapsed() >= INTERVAL
        };
        if self.sending == Sending::Now && self.arriving.is_some_and(is_due) {
            self.arriving = None;
            self.unsent.get_or_insert(&KEEP_ALIVE);
        }
        // A link that has failed will say so again to the next read or write.
        if self.poll_unsent(context).is_ready() {
            self.unsent = None;
        }
    }

    fn poll_unsent(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Some(unsent) = self.unsent {
            let inner = Pin::new(&mut self.inner);
            if unsent.is_empty() {
                ready!(inner.poll_flush(context))?;
                self.unsent = None;
            } else {
                match ready!(inner.poll_write(context, unsent))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    written => self.unsent = Some(&unsent[written..]),
                }
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncBufRead for Stream {
    fn poll_fill_buf(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        this.offer_keep_alive(context);
        Pin::new(&mut this.inner).poll_fill_buf(context)
    }

    fn consume(mut self: Pin<&mut Self>, amount: usize) {
        // The protocol reads each frame's header by itself, and a keep-alive is only a header.
        if self.buffer().get(..amount) == Some(&KEEP_ALIVE) {
            let vouched = self.unconfirmed.min(PROGRESS_BYTES);
            self.unconfirmed -= vouched;
            self.confirmed = self.confirmed.saturating_add(vouched);
        } else {
            let (_, bytes) = self.arriving.get_or_insert_with(|| (Instant::now(), 0));
            *bytes = bytes.saturating_add(amount);
        }
        Pin::new(&mut self.inner).consume(amount);
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let arrived = ready!(self.as_mut().poll_fill_buf(context))?;
        let amount = arrived.len().min(buffer.remaining());
        buffer.put_slice(&arrived[..amount]);
        AsyncBufRead::consume(self, amount);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // Half a keep-alive before a frame would spoil both.
        ready!(self.poll_unsent(context))?;
        let written = ready!(Pin::new(&mut self.inner).poll_write(context, bytes))?;
        if self.sending == Sending::AfterNextWrite {
            self.sending = Sending::Now;
        }
        self.arriving = None;
        self.unconfirmed = self.unconfirmed.saturating_add(written);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
    use tokio::time::sleep;

    use super::*;

    /// Has `stream` read `bytes` bytes over more than the interval, and then one more.
    async fn trickle(stream: &mut Stream, other: &mut DuplexStream, bytes: usize) {
        for (length, rest) in [(bytes, INTERVAL), (1, Duration::ZERO)] {
            let (sent, mut got) = (vec![7; length], vec![0; length]);
            tokio::try_join!(other.write_all(&sent), stream.read_exact(&mut got)).unwrap();
            sleep(rest).await;
        }
    }

    #[tokio::test]
    async fn a_keep_alive_needs_a_request_a_preamble_and_progress() {
        let sent = async |in_request: bool, preamble: &[u8], bytes: usize| {
            let (ours, mut other) = duplex(4096);
            let mut stream = Stream::new(ours);
            if in_request {
                stream.begin_request();
            }
            stream.write_all(preamble).await.unwrap();
            trickle(&mut stream, &mut other, bytes).await;
            drop(stream);
            let mut sent = Vec::new();
            other.read_to_end(&mut sent).await.unwrap();
            sent.split_off(preamble.len())
        };
        let (due, unasked, too_early, too_little) = tokio::join!(
            sent(true, b"hello", PROGRESS_BYTES),
            sent(false, b"hello", PROGRESS_BYTES),
            sent(true, b"", PROGRESS_BYTES),
            sent(true, b"hello", PROGRESS_BYTES - 1),
        );
        assert_eq!(due, KEEP_ALIVE);
        assert!(unasked.is_empty() && too_early.is_empty() && too_little.is_empty());
    }

    #[tokio::test]
    async fn a_full_link_delays_no_read_and_splits_no_keep_alive() {
        let (ours, mut other) = duplex(5);
        let mut stream = Stream::new(ours);
        stream.begin_request();
        stream.write_all(b"hi").await.unwrap();
        trickle(&mut stream, &mut other, PROGRESS_BYTES).await;
        let mut sent = [0; 13];
        tokio::try_join!(stream.write_all(b"bye"), other.read_exact(&mut sent)).unwrap();
        assert_eq!(sent[..], [&b"hi"[..], &KEEP_ALIVE, b"bye"].concat());
    }

    #[tokio::test]
    async fn keep_alives_vouch_for_no_more_than_was_written() {
        let (ours, mut other) = duplex(4096);
        let mut stream = Stream::new(ours);
        stream.write_all(&[7; 1500]).await.unwrap();
        other.write_all(&[&KEEP_ALIVE.repeat(9)[..], b"next"].concat()).await.unwrap();
        assert!(stream.await_request().await.unwrap());
        assert_eq!((stream.buffer().len(), stream.take_confirmed()), (4, 1500));
    }
}
