//! The handles that an application holds. They check arguments, and leave the work to the store and
//! the sync.

mod batch;
mod claim;
mod collection;
mod following;
mod hand_over;
mod maintenance;
mod records;
mod replica;
mod safeguards;
mod snapshot;
mod staged;
mod status;
mod syncing;

pub use batch::Batch;
pub use collection::Collection;
pub use following::KeepUp;
pub(crate) use following::Suspects;
pub use records::Records;
pub use replica::{Replica, detach, is_tracked};
pub use snapshot::Snapshot;
pub use staged::Staged;
pub use status::{Root, Status};
