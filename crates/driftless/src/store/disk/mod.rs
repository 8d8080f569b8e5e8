//! The lowest part of the store: the engine, driftless's own spaces in it, and the user's.

mod engine;
mod erased;
mod format;
mod kept;
mod keys;
mod pinned;
mod spaces;
mod user_space;

pub(crate) use engine::Engine;
pub(crate) use erased::Space;
pub(crate) use format::{detach, is_tracked};
pub(crate) use keys::{CollectionId, Meta, MetaRow, Sequence, op};
pub(crate) use pinned::Pin;
pub(crate) use spaces::Disk;
pub(crate) use user_space::UserSpace;
