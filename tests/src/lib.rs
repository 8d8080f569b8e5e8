//! What the tests of the public API share. Everything here panics where a test should fail.

mod conversation;
mod counted;
mod counting;
mod database;
mod disk;
mod drift;
mod link;
mod meter;
mod node;
mod notices;
mod records;
pub mod sample;
mod transcript;
mod workload;

pub use conversation::Conversation;
pub use counted::{Counted, Series, Spread, with_collections, with_samples};
pub use counting::{Counting, Reads, own_bytes};
pub use database::{Database, Engine, copy_directory, in_memory};
pub use disk::{Disk, Row, Writes};
pub use drift::{Drift, SAMPLES, Sample, import, repeatable};
pub use link::{socket_pair, sync_over_socket};
pub use meter::{Line, Metered, meter};
pub use node::Node;
pub use notices::Notices;
pub use records::{assert_clean, assert_equal, contents, fill, key, value};
pub use transcript::{Tap, Transcript};
pub use workload::{apply_numbered_write, numbered_write};

/// A number from the environment, by which a run is made longer or repeated.
pub fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a number, and is {text:?}")))
}
