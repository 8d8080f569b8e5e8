//! The kind of an error, which is all of it that a peer learns besides its sentence.

use super::Error;

macro_rules! kinds {
    ($($kind:ident = $number:literal,)*) => {
        /// Which variant of [`Error`] an error is, without its details.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $(#[doc = concat!("[`Error::", stringify!($kind), "`]")] $kind,)*
        }

        impl ErrorKind {
            pub(crate) fn number(self) -> u32 {
                match self {
                    $(Self::$kind => $number,)*
                }
            }

            /// A later release may send a number that this one does not know.
            pub(crate) fn from_number(number: u32) -> Option<Self> {
                match number {
                    $($number => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }

        impl Error {
            /// Which variant this is.
            pub fn kind(&self) -> ErrorKind {
                match self {
                    $(Self::$kind { .. } => ErrorKind::$kind,)*
                }
            }
        }
    };
}

// The numbers travel, so none ever changes or is used again.
kinds! {
    Backend = 1,
    Poisoned = 2,
    NewerFormat = 3,
    Damaged = 4,
    NeedsAdoption = 5,
    Adopting = 6,
    NeedsVerify = 7,
    UnknownCollection = 8,
    SettingsMismatch = 9,
    Invalid = 10,
    TooLarge = 11,
    ClockSkew = 12,
    MirrorGuard = 13,
    Io = 14,
    HungUp = 15,
    TimedOut = 16,
    NotDriftless = 17,
    ProtocolVersion = 18,
    Protocol = 19,
    Peer = 20,
    BadSummary = 21,
    SummaryTooSmall = 22,
    Busy = 23,
    Cancelled = 24,
    NotInstalled = 25,
    WrongCluster = 26,
    DeadlinePassed = 27,
}

impl Error {
    /// For an [`Error::Peer`], the kind of the error that the peer had.
    ///
    /// ```
    /// use driftless::backend::{Backend, MemoryBackend, Op};
    /// use driftless::{ErrorKind, Replica, SyncOptions};
    ///
    /// let plain = MemoryBackend::new();
    /// plain.write(&[Op::Put { space: &plain.open_space("users")?, key: b"ada", value: b"" }])?;
    /// let (a, b) = (Replica::open(MemoryBackend::new())?, Replica::open(plain)?);
    /// a.collection("users")?.put("alan", "1912")?;
    ///
    /// let error = a.sync_with(&b, &SyncOptions::default()).unwrap_err();
    /// assert_eq!(error.peer_kind(), Some(ErrorKind::NeedsAdoption));
    /// # Ok::<(), driftless::backend::BackendError>(())
    /// ```
    pub fn peer_kind(&self) -> Option<ErrorKind> {
        let Self::Peer { kind, .. } = self else { return None };
        *kind
    }
}
