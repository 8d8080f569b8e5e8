//! Carries a connection's requests to and from the library's state machine.

use std::net::SocketAddr;
use std::time::Instant;

use driftless::{Served, Session, Step};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::Shared;
use super::gate::Place;
use super::handshake::Admitted;
use super::patience::Patience;
use crate::offload::{Offloaded, SharedReplica};
use crate::stream::Stream;
use crate::tls::ClientCheck;
use crate::transport::{is_hang_up, refusal};
use crate::{Error, Result, telemetry};

/// So much of a first message may be awaited without a place for a sync, so
/// that a client which stalls in it keeps nobody waiting.
const OPENING_BYTES: usize = 64 << 10;

const NO_LONGER_ACCEPTED: &str = "TLS no longer accepts this client; connect again to learn why";

pub(super) async fn answer_all(
    shared: &Shared,
    replica: &SharedReplica,
    admitted: Admitted,
    from: SocketAddr,
) -> Result<()> {
    let Admitted { stream, check } = admitted;
    let mut client = Client { shared, from, stream, check, mid_message: false };
    let result = client.answer_all(replica).await;
    let last_words = match &result {
        _ if client.mid_message => String::new(),
        Err(Error::Refused { reason }) => refusal(reason),
        Err(error @ Error::Stalled { .. }) => refusal(&error.to_string()),
        Err(Error::Tls { .. }) => refusal(NO_LONGER_ACCEPTED),
        _ => String::new(),
    };
    Patience::for_connection(shared).farewell(&mut client.stream, &last_words).await;
    result
}

struct Client<'a> {
    shared: &'a Shared,
    from: SocketAddr,
    stream: Stream,
    check: Option<ClientCheck>,
    /// Part of a message has been sent, so anything else would be taken for the rest of it.
    mid_message: bool,
}

/// The right to run one sync, which the metrics count.
type Turn = (Place, telemetry::Counted);

impl Client<'_> {
    async fn answer_all(&mut self, replica: &SharedReplica) -> Result<()> {
        while self.await_request().await? {
            self.check.as_mut().map_or(Ok(()), ClientCheck::check_again)?;
            let began = Instant::now();
            let options = self.shared.options.serve.clone().peer_name(self.from.ip().to_string());
            let begin = move |replica: &_| Offloaded::new(Session::serve(replica, &options));
            let mut session = replica.call(begin).await?;
            let served = self.answer(&mut session).await;
            session.release().await;
            telemetry::served(&served, began.elapsed());
            served?;
        }
        Ok(())
    }

    /// False if the client has left.
    async fn await_request(&mut self) -> Result<bool> {
        match Patience::for_connection(self.shared).wait(self.stream.await_request()).await {
            Err(Error::Io(error)) if is_hang_up(&error) => Ok(false),
            has_come => has_come,
        }
    }

    async fn answer(&mut self, session: &mut Offloaded<Session<Served>>) -> Result<Served> {
        let mut turn = None;
        let mut with_turn = Patience::for_sync(self.shared);
        let mut without_turn = Patience::for_connection(self.shared);
        // The bytes of the first message so far; `None` once it has been answered.
        let mut opening = Some(0_usize);
        // What came for the next step; empty at the end of the stream.
        let mut input: Option<Vec<u8>> = None;
        loop {
            if turn.is_none() {
                turn = Some(self.take_turn().await?);
            }
            let received = input.take();
            let step = session.with(move |session| {
                match received.as_deref() {
                    Some([]) => session.handle_eof(),
                    Some(bytes) => session.handle_input(bytes),
                    None => {}
                }
                session.step()
            });
            match step.await?? {
                Step::Send(bytes) => {
                    opening = None;
                    self.send(&bytes, &mut with_turn).await?;
                }
                Step::Receive(wanted) => {
                    if opening.is_some_and(|bytes| bytes.saturating_add(wanted) <= OPENING_BYTES)
                        && self.stream.buffer().is_empty()
                    {
                        turn = None;
                    }
                    let patience = if turn.is_some() { &mut with_turn } else { &mut without_turn };
                    let bytes = self.receive(wanted, patience).await?;
                    opening = opening.map(|before| before.saturating_add(bytes.len()));
                    input = Some(bytes);
                }
                Step::Done(served) => return Ok(served),
            }
        }
    }

    async fn take_turn(&mut self) -> Result<Turn> {
        let Shared { syncs, stop, options, .. } = self.shared;
        let waited = options.idle_timeout;
        let place = stop.unless(timeout(waited, syncs.enter())).await?;
        let busy = |_| Error::Refused {
            reason: format!("too busy: no place for a sync came free in {waited:.1?}; try later"),
        };
        Ok((place.map_err(busy)??, telemetry::Counted::sync()))
    }

    /// The bytes at hand, waiting for some if need be; none if the client has left.
    async fn arrived(&mut self, patience: &mut Patience<'_>) -> Result<&[u8]> {
        match patience.wait(self.stream.fill_buf()).await {
            Err(Error::Io(error)) if is_hang_up(&error) => Ok(&[]),
            arrived => arrived,
        }
    }

    /// Up to `wanted` bytes, or none if the client has left. It waits only for the first, so that
    /// a stranger is recognised at once, and memory follows what arrives, not what is claimed.
    async fn receive(&mut self, wanted: usize, patience: &mut Patience<'_>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut arrived = self.arrived(patience).await?;
        while !arrived.is_empty() {
            let taken = arrived.len().min(wanted - bytes.len());
            bytes.extend_from_slice(&arrived[..taken]);
            self.stream.consume(taken);
            if bytes.len() == wanted {
                break;
            }
            // A failure will show again at the next wait.
            arrived = tokio::select! {
                biased;
                more = self.stream.fill_buf() => more.unwrap_or_default(),
                () = std::future::ready(()) => &[],
            };
        }
        patience.moved(bytes.len() + self.stream.take_confirmed());
        Ok(bytes)
    }

    async fn send(&mut self, mut bytes: &[u8], patience: &mut Patience<'_>) -> Result<()> {
        self.mid_message = true;
        while !bytes.is_empty() {
            match patience.wait(self.stream.write(bytes)).await {
                Ok(0) => return Err(Error::Io(std::io::ErrorKind::WriteZero.into())),
                Ok(written) => {
                    patience.moved(written);
                    bytes = &bytes[written..];
                }
                Err(error) => self.excuse(error, patience).await?,
            }
        }
        while let Err(error) = patience.wait(self.stream.flush()).await {
            self.excuse(error, patience).await?;
        }
        self.mid_message = false;
        Ok(())
    }

    /// Lets a write go on that stalled on a full link, if the client says that bytes still arrive.
    async fn excuse(&mut self, error: Error, patience: &mut Patience<'_>) -> Result<()> {
        if matches!(error, Error::Stalled { .. })
            && self.stream.hears_keep_alives().await
            && let confirmed @ 1.. = self.stream.take_confirmed()
        {
            patience.moved(confirmed);
            return Ok(());
        }
        Err(error)
    }
}
