//! Which keys a peer has, found from its index alone; and sending or fetching records by key,
//! for a client that need keep no replica.
//!
//! The side with fewer keys names them by short hashes, so the cost follows that side. A short
//! hash that the peer does not know proves the key absent. Those that it knows are only hints,
//! until a BLAKE3 hash of the whole keys agrees; if it does not, the keys themselves are sent.

mod answer;
mod keys;
mod lookup;
mod messages;
mod records;
mod remote;
#[cfg(test)]
mod tests;
mod uploads;

pub(crate) use answer::answer;
pub use records::Transfer;
pub use remote::RemoteCollection;
