//! What driftless knows about one record: where it lies, which version it is, and its hashes.

mod fingerprint;
mod log_index;
mod position;
mod settings;
mod span;
mod stamp;
mod version;

pub(crate) use fingerprint::{Content, Fingerprint, Hasher};
pub use log_index::LogIndex;
pub use position::{Partition, Partitions};
pub(crate) use position::{Place, Position};
pub(crate) use settings::Shape;
pub use settings::{Mode, Settings};
pub(crate) use span::{Span, Spans};
pub(crate) use stamp::{Entry, Precedence, Stamp, State, is_visible};
pub use version::Version;
