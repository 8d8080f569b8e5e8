//! The numbers by which the log and the manifest name things.

use serde::{Deserialize, Serialize};

/// What the log and the manifest call a column family. None is used twice.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct FamilyId(pub u64);

impl FamilyId {
    pub(crate) const DEFAULT: Self = Self(0);
}

/// The number that RocksDB gives each row as it is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Sequence(pub u64);
