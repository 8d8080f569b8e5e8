//! What the two sides say to each other, above the [wire](super::wire).

pub(super) mod findings;
pub(super) mod inventory;
pub(super) mod messages;
pub(super) mod relayed;
