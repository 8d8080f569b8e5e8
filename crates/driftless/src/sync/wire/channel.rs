//! Turns. A turn is a run of messages, packed into frames so that none straddles two.
//!
//! Receiving ends our turn, and sending first reads to the end of the peer's. So only one side
//! ever writes, and each reads all that the other wrote.

use serde::{Deserialize, Serialize};

use super::frame::unknown_flags;
use super::packing::{Packer, unpack};
use super::{Control, Flags, Frame, Pipe, Role};
use crate::codec::Reader;
use crate::error::{Attempt, Error, Result, Stop};
use crate::side::Side;

/// A frame is sent when it holds this much. One more message, with a key, still fits the limit.
pub(super) const FULL_FRAME_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Traffic {
    pub sent: u64,
    pub received: u64,
    /// The part of both that was keys, versions and values.
    records: u64,
    /// How many turns this side has ended.
    pub turns: u64,
}

impl Traffic {
    pub(crate) fn discovery(&self) -> u64 {
        self.sent.saturating_add(self.received).saturating_sub(self.records)
    }
}

/// What two sides may say within protocol version 1.
///
/// A client offers revision 2 by an empty first frame, which revision 1 passes over. So an older
/// peer costs no round trip, and is never sent what it cannot read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::sync) enum Revision {
    First,
    Second,
}

/// A point in the conversation, for [`Channel::count_records`].
pub(crate) struct Offset(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Ours,
    Theirs,
    /// The frame in hand is the last of the peer's turn.
    Ending,
}

pub(crate) struct Channel {
    pipe: Pipe,
    role: Role,
    turn: Turn,
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
    /// How much of `incoming` has been read.
    consumed: usize,
    /// Its records are counted as they were before compression.
    traffic: Traffic,
    /// Set while the initiator finds the link slow.
    packer: Option<Packer>,
    /// This is the side that decides that. The other does as its last frame says.
    decides_packing: bool,
    /// The bytes that compression has spared, both ways.
    spared: u64,
    revision: Revision,
    was_offered_revision: bool,
    peer_gave_up_pass: bool,
    peer_is_done: bool,
}

impl Channel {
    pub(in crate::sync) fn new(pipe: Pipe, role: Role) -> Self {
        Self {
            pipe,
            role,
            turn: if role == Role::Client { Turn::Ours } else { Turn::Theirs },
            outgoing: Vec::new(),
            incoming: Vec::new(),
            consumed: 0,
            traffic: Traffic::default(),
            packer: None,
            decides_packing: false,
            spared: 0,
            revision: Revision::First,
            was_offered_revision: false,
            peer_gave_up_pass: false,
            peer_is_done: false,
        }
    }

    pub(crate) fn traffic(&self) -> Traffic {
        // Sketches are hashes, so what has shrunk is records.
        Traffic { records: self.traffic.records.saturating_sub(self.spared), ..self.traffic }
    }

    pub(in crate::sync) fn revision(&self) -> Revision {
        self.revision
    }

    /// Comes before this side's first message, and leaves in one write with it.
    pub(crate) async fn offer_revision(&mut self) -> Attempt<()> {
        self.take_turn().await?;
        self.put_frame(Flags::default(), &[]);
        Ok(())
    }

    pub(crate) fn was_offered_revision(&self) -> bool {
        self.was_offered_revision
    }

    /// Both sides speak revision 2 from here on.
    pub(in crate::sync) fn revise(&mut self) {
        self.revision = Revision::Second;
    }

    /// Says whether both sides compress from here on. They never do in revision 1.
    pub(in crate::sync) fn compress(&mut self, is_on: bool) {
        self.decides_packing = true;
        self.set_packing(is_on && self.revision >= Revision::Second);
    }

    fn set_packing(&mut self, is_on: bool) {
        self.packer = is_on.then(|| self.packer.take().unwrap_or_default());
    }

    /// Comes before a run of records, and gives where it begins.
    pub(crate) fn begin_records(&mut self) -> Offset {
        self.packer.iter_mut().for_each(Packer::try_again);
        self.offset()
    }

    fn offset(&self) -> Offset {
        let Self { traffic, outgoing, incoming, consumed, spared, .. } = self;
        let unread = (incoming.len() - consumed) as u64;
        Offset(traffic.sent + traffic.received + spared + outgoing.len() as u64 - unread)
    }

    /// Counts all since `start` as records, and so not as discovery.
    pub(crate) fn count_records(&mut self, start: Offset) {
        self.traffic.records += self.offset().0 - start.0;
    }

    /// Sends one message, which `encode` appends.
    pub(crate) async fn send_with(&mut self, encode: impl FnOnce(&mut Vec<u8>)) -> Attempt<()> {
        if self.turn != Turn::Ours {
            self.take_turn().await?;
        } else if self.outgoing.len() >= FULL_FRAME_BYTES {
            self.flush().await;
        }
        encode(&mut self.outgoing);
        Ok(())
    }

    /// Receives one message, which `decode` reads. It must read at least a byte.
    pub(crate) async fn receive_with<T>(
        &mut self,
        decode: impl FnOnce(&mut Reader<'_>) -> Option<T>,
    ) -> Attempt<T> {
        self.await_reply().await?;
        let mut reader = Reader(&self.incoming[self.consumed..]);
        let message = decode(&mut reader).ok_or_else(|| Error::protocol("a malformed message"))?;
        self.consumed = self.incoming.len() - reader.0.len();
        Ok(message)
    }

    /// Waits until there is a message to receive.
    pub(crate) async fn await_reply(&mut self) -> Attempt<()> {
        if self.turn == Turn::Ours {
            self.end_turn().await;
        }
        while self.consumed == self.incoming.len() {
            if self.turn == Turn::Ending {
                return Err(Error::protocol("less than was due").into());
            }
            self.next_frame().await?;
        }
        Ok(())
    }

    /// Whether the peer's turn holds another message.
    pub(crate) async fn has_more(&mut self) -> Attempt<bool> {
        while self.consumed == self.incoming.len() && self.turn == Turn::Theirs {
            self.next_frame().await?;
        }
        Ok(self.consumed < self.incoming.len())
    }

    /// Reads to the end of the peer's turn, of which nothing may be left.
    pub(crate) async fn take_turn(&mut self) -> Attempt<()> {
        while self.consumed == self.incoming.len() {
            if self.turn != Turn::Theirs {
                self.turn = Turn::Ours;
                return Ok(());
            }
            self.next_frame().await?;
        }
        Err(Error::protocol("more than was due").into())
    }

    /// Sends what is waiting, and hands the turn to the peer.
    pub(crate) async fn end_turn(&mut self) {
        let body = std::mem::take(&mut self.outgoing);
        self.write_messages(true, &body).await;
    }

    /// Sends what is waiting, and keeps the turn.
    pub(crate) async fn flush(&mut self) {
        let mut body = std::mem::take(&mut self.outgoing);
        if !body.is_empty() {
            self.write_messages(false, &body).await;
        }
        body.clear();
        self.outgoing = body;
    }

    pub(in crate::sync) async fn send_control(&mut self, body: &[u8]) -> Attempt<()> {
        self.take_turn().await?;
        self.write_control(body, false).await;
        Ok(())
    }

    /// Brings the initiator back to where it gives a command. It says so, whoever stopped first.
    pub(in crate::sync) async fn abandon_pass(&mut self) -> Result<()> {
        self.skip_turn(false).await?;
        self.peer_gave_up_pass = false;
        self.write_control(&Control::Retry.encode(), false).await;
        Ok(())
    }

    /// Brings the responder back to where it awaits a command. It gives its `reason` only if it
    /// was the first to stop.
    pub(in crate::sync) async fn give_up(&mut self, reason: &Control) -> Result<()> {
        if !self.peer_gave_up_pass {
            self.skip_turn(true).await?;
        }
        if !std::mem::take(&mut self.peer_gave_up_pass) {
            self.write_control(&reason.encode(), true).await;
        }
        Ok(())
    }

    /// The peer reads no more of this conversation, so it cannot be told of a failure.
    pub(crate) fn note_peer_is_done(&mut self) {
        self.peer_is_done = true;
    }

    /// Ends the conversation. If it failed here, the peer is told why.
    pub(crate) async fn conclude<T>(&mut self, outcome: Result<T>) -> Result<T> {
        let Err(error) = &outcome else { return outcome };
        let has_begun = self.traffic.sent + self.traffic.received > 0;
        match error {
            Error::ProtocolVersion { .. } if self.role == Role::Server => {
                self.pipe.put(|out| self.role.put_preamble(out));
                self.pipe.drain().await;
            }
            Error::HungUp | Error::NotDriftless { .. } | Error::ProtocolVersion { .. } => {}
            _ if self.peer_is_done || (!has_begun && self.role == Role::Client) => {}
            // A peer that is still writing would not hear. But one that breaks the protocol
            // may never end its turn.
            _ if !matches!(error, Error::Protocol { .. })
                && self.skip_turn(false).await.is_err() => {}
            _ => {
                self.outgoing.clear();
                let knows_kinds = self.was_offered_revision || self.revision >= Revision::Second;
                let failure = Control::of_failure(error);
                let failure = if knows_kinds { failure } else { failure.without_kind() };
                self.write_control(&failure.encode(), true).await;
            }
        }
        outcome
    }

    /// Discards the rest of the peer's turn, or only as far as its giving up the pass.
    async fn skip_turn(&mut self, stop_at_retry: bool) -> Result<()> {
        self.consumed = self.incoming.len();
        while self.turn == Turn::Theirs {
            match self.next_frame().await {
                Err(Stop::Retry) if stop_at_retry => return Ok(()),
                // A responder that has dropped the collection says so again when it is next asked.
                Ok(()) | Err(Stop::Retry | Stop::Failed(Error::UnknownCollection { .. })) => {
                    self.consumed = self.incoming.len();
                }
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
        self.turn = Turn::Ours;
        Ok(())
    }

    async fn next_frame(&mut self) -> Attempt<()> {
        let is_first = self.role == Role::Server && self.traffic.received == 0;
        let Frame { flags, mut body } = self.read_frame().await?;
        if (flags.is_packed || flags.wants_packing) && self.revision == Revision::First {
            return Err(unknown_flags().into());
        } else if !self.decides_packing && !flags.control && !body.is_empty() {
            self.set_packing(flags.wants_packing);
        }
        if flags.is_packed {
            let packed = body.len();
            body = unpack(&body)?;
            let spared = body.len().checked_sub(packed);
            self.spared += spared
                .ok_or_else(|| Error::protocol("a frame that compression has made longer"))?
                as u64;
        }
        self.was_offered_revision |= is_first && body.is_empty() && flags == Flags::default();
        self.turn = if flags.ends_turn { Turn::Ending } else { Turn::Theirs };
        if !flags.control {
            (self.incoming, self.consumed) = (body, 0);
            return Ok(());
        }
        match Control::decode(&body)? {
            Control::Retry => {
                self.peer_gave_up_pass = true;
                Err(Stop::Retry)
            }
            dropped @ Control::Dropped { .. } => Err(dropped.to_error(Side::Peer).into()),
            failure => {
                self.peer_is_done = true;
                Err(failure.to_error(Side::Peer).into())
            }
        }
    }

    /// Reads a frame with no regard for turns or messages.
    pub(in crate::sync) async fn read_frame(&mut self) -> Result<Frame> {
        let first_from = (self.traffic.received == 0).then(|| self.role.other());
        let (frame, bytes) = Frame::read(&self.pipe, first_from).await?;
        self.traffic.received += bytes as u64;
        Ok(frame)
    }

    async fn write_messages(&mut self, ends_turn: bool, body: &[u8]) {
        let packed = self.packer.as_mut().and_then(|packer| packer.pack(body));
        let (is_packed, wants_packing) = (packed.is_some(), self.packer.is_some());
        let sent = packed.as_deref().unwrap_or(body);
        self.spared += (body.len() - sent.len()) as u64;
        self.write_frame(Flags { ends_turn, control: false, is_packed, wants_packing }, sent).await;
    }

    async fn write_control(&mut self, body: &[u8], ends_turn: bool) {
        self.flush().await;
        self.write_frame(Flags { ends_turn, control: true, ..Flags::default() }, body).await;
    }

    pub(in crate::sync) async fn write_frame(&mut self, flags: Flags, body: &[u8]) {
        self.put_frame(flags, body);
        self.pipe.drain().await;
    }

    fn put_frame(&mut self, flags: Flags, body: &[u8]) {
        if flags.ends_turn {
            self.turn = Turn::Theirs;
            self.traffic.turns += 1;
        }
        let (role, sent) = (self.role, &mut self.traffic.sent);
        let add = |out: &mut Vec<u8>| {
            let start = out.len();
            if *sent == 0 {
                role.put_preamble(out);
            }
            Frame::put(flags, body, out);
            *sent += (out.len() - start) as u64;
        };
        self.pipe.put(add);
    }
}
