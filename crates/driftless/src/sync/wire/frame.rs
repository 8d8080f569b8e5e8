//! The preamble, and frames: three bytes of length, one of flags, four of checksum, the body.

use super::Pipe;
use crate::codec::{CHECKSUM_BYTES, checksum};
use crate::error::{Error, Result};
use crate::limits::MAX_FRAME_BYTES;

const NAME: &[u8] = b"driftless";
const PROTOCOL_VERSION: u16 = 1;
const PREAMBLE_BYTES: usize = NAME.len() + 3;
const HEADER_BYTES: usize = 4 + CHECKSUM_BYTES;
const BYTES_SHOWN: usize = 64;

/// Who spoke first. The preambles differ, so that an echo is not taken for a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Client = b'?' as isize,
    Server = b'!' as isize,
}

impl Role {
    pub(super) fn other(self) -> Self {
        if self == Self::Client { Self::Server } else { Self::Client }
    }

    pub(super) fn put_preamble(self, out: &mut Vec<u8>) {
        out.extend_from_slice(NAME);
        out.push(self as u8);
        out.extend_from_slice(&PROTOCOL_VERSION.to_le_bytes());
    }

    /// Fails as soon as `bytes` cannot be the start of this role's preamble.
    fn check_preamble(self, bytes: &[u8]) -> Result<()> {
        if !NAME.iter().chain(&[self as u8]).zip(bytes).all(|(due, got)| due == got) {
            let began = bytes[..bytes.len().min(BYTES_SHOWN)].escape_ascii().to_string();
            return Err(Error::NotDriftless { began });
        }
        match bytes
            .get(NAME.len() + 1..)
            .and_then(<[u8]>::first_chunk)
            .copied()
            .map(u16::from_le_bytes)
        {
            None | Some(PROTOCOL_VERSION) => Ok(()),
            Some(peer) => Err(Error::ProtocolVersion { local: PROTOCOL_VERSION, peer }),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags {
    /// It is the other side's turn after this frame.
    pub ends_turn: bool,
    /// The body is one [`Control`](super::Control), and not part of the run of messages.
    pub control: bool,
    /// In revision 2: the body is [compressed](super::packing).
    pub is_packed: bool,
    /// In revision 2: the link is so slow that both sides should compress what they can.
    pub wants_packing: bool,
}

impl Flags {
    fn byte(self) -> u8 {
        let bits = [self.wants_packing, self.is_packed, self.control, self.ends_turn];
        bits.into_iter().fold(0, |byte, bit| byte << 1 | u8::from(bit))
    }

    fn of(byte: u8) -> Result<Self> {
        let [ends_turn, control, is_packed, wants_packing] =
            [1, 2, 4, 8].map(|bit| byte & bit != 0);
        let flags = Self { ends_turn, control, is_packed, wants_packing };
        if flags.byte() == byte && !(control && is_packed) {
            Ok(flags)
        } else {
            Err(unknown_flags())
        }
    }
}

pub(super) fn unknown_flags() -> Error {
    Error::protocol("a frame with unknown flags")
}

pub(crate) struct Frame {
    pub flags: Flags,
    pub body: Vec<u8>,
}

impl Frame {
    pub(super) fn put(flags: Flags, body: &[u8], out: &mut Vec<u8>) {
        debug_assert!(body.len() <= MAX_FRAME_BYTES, "a message this long must be a blob");
        let mut head = (body.len() as u32).to_le_bytes();
        head[3] = flags.byte();
        out.reserve(HEADER_BYTES + body.len());
        out.extend_from_slice(&head);
        out.extend_from_slice(&checksum(&head, body));
        out.extend_from_slice(body);
    }

    /// Reads a frame, after the preamble of `first_from` if that is given. Gives the bytes read too.
    pub(super) async fn read(pipe: &Pipe, first_from: Option<Role>) -> Result<(Self, usize)> {
        let skip = first_from.map_or(0, |_| PREAMBLE_BYTES);
        let check = |bytes: &[u8]| first_from.map_or(Ok(()), |role| role.check_preamble(bytes));
        let start = pipe.read(skip + HEADER_BYTES, check).await?;
        let (head, sum) = start[skip..].split_at(4);
        let length = u32::from_le_bytes([head[0], head[1], head[2], 0]) as usize;
        if length > MAX_FRAME_BYTES {
            return Err(Error::protocol(format!(
                "a frame of {length} bytes, where the limit is {MAX_FRAME_BYTES}"
            )));
        }
        let flags = Flags::of(head[3])?;
        let body = pipe.read(length, |_| Ok(())).await?;
        if checksum(head, &body) != sum {
            return Err(Error::protocol("a frame that fails its checksum"));
        }
        Ok((Self { flags, body }, start.len() + length))
    }
}
