//! What both sides of a sync share once the differences are known: deciding what each key needs
//! ([`judge`]), moving records ([`transfer`]), applying them ([`batcher`]), and passing on purges
//! ([`spread`]). A [`Participant`] is one side's state for one collection.

mod batcher;
mod counterpart;
pub(super) mod judge;
mod participant;
mod permissions;
mod read_ahead;
mod spread;
pub(super) mod transfer;

pub(super) use batcher::{Batch, Batcher, Unapplied};
pub(crate) use counterpart::{counterpart, destination};
pub(super) use participant::Participant;
pub(super) use permissions::Permissions;
pub(super) use read_ahead::ReadAhead;
pub(super) use spread::disputed;
