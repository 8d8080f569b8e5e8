//! Where versions come from. The replica has one clock, which is the system's unless a peer's is
//! ahead. Each collection has a hybrid logical clock on top of that, which never goes back.

mod collection;
mod replica;

pub(crate) use collection::CollectionClock;
pub(crate) use replica::ReplicaClock;
