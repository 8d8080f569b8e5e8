//! Versions, which order the writes to one key.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The order of a write among the writes to its key: the higher one wins.
///
/// In a [`Versioned`](crate::Mode::Versioned) collection it is a hybrid logical clock: 48 bits
/// of milliseconds since 1970, then a 16-bit counter. In a
/// [`CallerVersioned`](crate::Mode::CallerVersioned) one it is any number above zero.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
pub struct Version(u64);

const COUNTER_BITS: u32 = 16;
/// A clock's versions come in blocks of 4,096. No write is given the last of a block, so that
/// one marks a preferred record.
const MARK: u64 = (1 << 12) - 1;

impl Version {
    /// The version of a record that was written before its database was adopted.
    pub const ZERO: Self = Self(0);
    pub(crate) const MAX: Self = Self(u64::MAX);

    /// The version with this number.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// This version's number.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The lowest version that a clock gives at `time`.
    pub fn at(time: SystemTime) -> Self {
        let millis = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        // Half of the range stays free, so that no clock can exhaust the versions.
        Self((millis.min(u128::from(u64::MAX >> (COUNTER_BITS + 1))) as u64) << COUNTER_BITS)
    }

    /// The time that this version stands for, if a clock gave it.
    pub fn time(self) -> SystemTime {
        UNIX_EPOCH + self.since(Self::ZERO)
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0) >> COUNTER_BITS)
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub(crate) fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    pub(crate) fn after(self, time: Duration) -> Self {
        let millis = u64::try_from(time.as_millis()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(millis.saturating_mul(1 << COUNTER_BITS)))
    }

    /// The last version of this one's block.
    pub(crate) fn marked(self) -> Self {
        Self(self.0 | MARK)
    }

    pub(crate) fn is_marked(self) -> bool {
        self == self.marked()
    }

    /// The lowest version from this one up that is not [marked](Self::marked).
    #[inline]
    pub(crate) fn unmarked(self) -> Self {
        if self.is_marked() { self.next() } else { self }
    }

    /// The next version, or the highest that a record may have.
    pub(crate) fn next_allowed(self) -> Self {
        self.next().min(Self(Self::MAX.0 - 1))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
