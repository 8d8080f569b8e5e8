//! The bytes of a conversation: a preamble from each side, then frames, in strict turns.

mod channel;
mod control;
mod frame;
mod items;
mod packing;
mod pipe;

pub(crate) use channel::Channel;
pub(super) use channel::{Revision, Traffic};
pub(super) use control::{Control, Tag};
use frame::Flags;
pub(super) use frame::Frame;
pub(crate) use frame::Role;
pub(crate) use items::Name;
pub(super) use pipe::Pipe;
