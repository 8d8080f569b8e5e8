//! The kinds of a peer's failure that its operator can mend.
//!
//! The protocol carries a failure as its sentence alone. So the first and last words of these
//! sentences are part of the protocol, and this is the one place that reads them.

use crate::error::Error;

/// Which error a peer had. Each is named after that variant of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PeerFailure {
    /// A space of the peer holds rows that no digest covers yet.
    NeedsAdoption,
    /// An adoption on the peer has not finished.
    Adopting,
    /// Rows of the peer may have changed without driftless.
    NeedsVerify,
    /// The peer has other settings for a collection.
    SettingsMismatch,
    /// A mirror that the peer led would delete most of a collection.
    MirrorGuard,
}

/// How each sentence begins and ends. A collection's name lies between, and can pass for neither.
const SENTENCES: [(PeerFailure, &str, &str); 5] = [
    (PeerFailure::NeedsAdoption, "\"", "; adopt it first"),
    (PeerFailure::Adopting, "the adoption of \"", "or run adopt again"),
    (PeerFailure::NeedsVerify, "collection \"", "; run verify before syncing it"),
    (PeerFailure::SettingsMismatch, "the settings of collection \"", "and secret everywhere"),
    (PeerFailure::MirrorGuard, "the mirror would delete ", "force it if that is meant"),
];

impl Error {
    /// For an [`Error::Peer`], which error the peer had, if it is one of the known kinds.
    pub fn peer_failure(&self) -> Option<PeerFailure> {
        let Self::Peer { message } = self else { return None };
        let mut sentences = SENTENCES.into_iter();
        let found =
            sentences.find(|(_, start, end)| message.starts_with(start) && message.ends_with(end));
        found.map(|(kind, ..)| kind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_keeps_its_kind_whatever_the_collection_is_called() {
        for name in ["users", "the mirror would delete ", "; adopt it first"] {
            let collection = || name.to_owned();
            let difference = "it has another secret".to_owned();
            let cases = [
                (
                    Error::NeedsAdoption { collection: collection() },
                    Some(PeerFailure::NeedsAdoption),
                ),
                (Error::Adopting { collection: collection() }, Some(PeerFailure::Adopting)),
                (Error::NeedsVerify { collection: collection() }, Some(PeerFailure::NeedsVerify)),
                (
                    Error::SettingsMismatch { collection: collection(), difference },
                    Some(PeerFailure::SettingsMismatch),
                ),
                (
                    Error::MirrorGuard { collection: collection(), deletes: 2, records: 3 },
                    Some(PeerFailure::MirrorGuard),
                ),
                (Error::UnknownCollection { collection: collection() }, None),
                (Error::Busy { collection: collection() }, None),
            ];
            for (error, kind) in cases {
                assert_eq!(error.peer_failure(), None, "it is this side's: {error}");
                assert_eq!(
                    Error::Peer { message: error.to_string() }.peer_failure(),
                    kind,
                    "{error}"
                );
            }
        }
    }
}
