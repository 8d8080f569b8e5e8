//! Errors: each says what happened, to what, and what to do, on one line.

mod kind;

use std::time::Duration;

pub use self::kind::ErrorKind;
use crate::backend::source::Source;
use crate::backend::{BackendError, Declined};
use crate::side::Side;

/// The result of a call into driftless.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
///
/// Tell errors apart by their variant or their [`kind`](Self::kind), and those of a peer by
/// [`peer_kind`](Self::peer_kind). The sentences are for people. Where the engine or the stream
/// failed, [`source`](std::error::Error::source) gives its own error.
///
/// # Failures of the engine
///
/// Any call that reads or writes may give [`Backend`](Self::Backend). After a write has failed,
/// every call gives [`Poisoned`](Self::Poisoned) until the replica is opened again.
/// [`Damaged`](Self::Damaged) means that one of driftless's own rows is lost for good.
///
/// # Failures of a link
///
/// Any call that talks to a peer may give [`Io`](Self::Io), [`HungUp`](Self::HungUp) or
/// [`TimedOut`](Self::TimedOut), after which trying again may help. It gives
/// [`NotDriftless`](Self::NotDriftless), [`ProtocolVersion`](Self::ProtocolVersion) or
/// [`Protocol`](Self::Protocol) if the other end says something else than it should, and
/// [`Peer`](Self::Peer) if the peer had an error of its own. A peer of another cluster shows as
/// [`WrongCluster`](Self::WrongCluster), on this side or as the peer's kind. Under a
/// [`Deadline`](crate::Deadline), it may give [`Cancelled`](Self::Cancelled) or
/// [`DeadlinePassed`](Self::DeadlinePassed).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage engine failed.
    #[error("the storage engine failed: {0}")]
    Backend(#[source] BackendError),

    /// An earlier write failed, so what is in memory may no longer match the disk.
    #[error("the replica stopped after a failure ({cause}); mend that and open it again")]
    #[non_exhaustive]
    Poisoned {
        /// What the first failure said. The error itself went to the call that met it.
        cause: String,
    },

    /// A newer release wrote the store or file, which was left untouched.
    #[error(
        "the data has format version {found}, and this release reads up to {supported}; upgrade driftless"
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The version of the data.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },

    /// Something that cannot be rebuilt failed its checksum.
    #[error("{what} is damaged; restore it from a copy, or detach the database and adopt it again")]
    #[non_exhaustive]
    Damaged {
        /// What is damaged.
        what: String,
    },

    /// The space holds rows that no digest covers yet.
    #[error("{collection:?} holds rows that driftless does not track; adopt it first")]
    #[non_exhaustive]
    NeedsAdoption {
        /// The name of the space.
        collection: String,
    },

    /// The collection's adoption is running, or was interrupted.
    #[error("the adoption of {collection:?} has not finished; wait for it, or run adopt again")]
    #[non_exhaustive]
    Adopting {
        /// The collection.
        collection: String,
    },

    /// Rows may have changed without driftless, so equal digests would prove nothing.
    #[error(
        "collection {collection:?} may have been changed without driftless; run verify before syncing it"
    )]
    #[non_exhaustive]
    NeedsVerify {
        /// The collection.
        collection: String,
    },

    /// The collection does not exist, or has been dropped.
    #[error("there is no collection named {collection:?}")]
    #[non_exhaustive]
    UnknownCollection {
        /// The name that was asked for.
        collection: String,
    },

    /// Two sets of settings for one collection disagree.
    #[error(
        "the settings of collection {collection:?} do not match: {difference}; create it with the same mode and secret everywhere"
    )]
    #[non_exhaustive]
    SettingsMismatch {
        /// The collection.
        collection: String,
        /// How they differ.
        difference: String,
    },

    /// An argument or option makes no sense here.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it.
        reason: String,
    },

    /// One of the [`limits`](crate::limits) was passed.
    #[error("too many {what}: {size}, and the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The count.
        size: u64,
        /// The limit.
        limit: u64,
    },

    /// One side's versions lie in the other's future, where they would beat every new write.
    #[error("versions of collection {collection:?} on {} are {} s ahead of the other side's clock; correct whichever clock is wrong, then rewind the replica that ran ahead", .ahead.noun(), .skew.as_secs())]
    #[non_exhaustive]
    ClockSkew {
        /// The collection.
        collection: String,
        /// The side whose versions are ahead.
        ahead: Side,
        /// By how much.
        skew: Duration,
    },

    /// A mirror that was not forced would delete most of a collection.
    #[error(
        "the mirror would delete {deletes} of the {records} records in {collection:?}; check its source, and force it if that is meant"
    )]
    #[non_exhaustive]
    MirrorGuard {
        /// The collection.
        collection: String,
        /// How many records would go.
        deletes: u64,
        /// How many the destination holds.
        records: u64,
    },

    /// The stream to the peer failed.
    #[error("the connection to the peer failed: {0}")]
    Io(#[source] std::io::Error),

    /// The stream ended before the sync did. What was applied stays.
    #[error("the peer hung up; what was repaired is kept, so try again")]
    HungUp,

    /// The stream's timeout passed in silence. What was applied stays.
    #[error("the peer timed out; what was repaired is kept, so try again")]
    TimedOut,

    /// The other end speaks something else.
    #[error("the peer does not speak driftless: it began with \"{began}\"")]
    #[non_exhaustive]
    NotDriftless {
        /// Its first bytes, escaped.
        began: String,
    },

    /// The other end speaks a version of the protocol that this release does not.
    #[error(
        "the peer speaks protocol version {peer} and this side version {local}; upgrade the older one"
    )]
    #[non_exhaustive]
    ProtocolVersion {
        /// This release's version.
        local: u16,
        /// The peer's version.
        peer: u16,
    },

    /// The peer broke the protocol, or its bytes were damaged on the way.
    #[error("the peer sent {what}; check the link and the peer's release, then try again")]
    #[non_exhaustive]
    Protocol {
        /// What it sent.
        what: String,
    },

    /// The peer failed, and said why.
    #[error("the peer failed: {message}")]
    #[non_exhaustive]
    Peer {
        /// Its message, with control characters escaped.
        message: String,
        /// The kind of its error, if it said so and this release knows that kind.
        kind: Option<ErrorKind>,
    },

    /// The bytes are not a whole summary.
    #[error("the summary {fault}; make it again, and copy it as a binary file")]
    #[non_exhaustive]
    BadSummary {
        /// What is wrong with it.
        fault: &'static str,
    },

    /// More differs than an exact summary can show.
    #[error(
        "the difference is more than the summary's capacity of {capacity}; make one with a larger capacity"
    )]
    #[non_exhaustive]
    SummaryTooSmall {
        /// Its capacity.
        capacity: u32,
    },

    /// So much was written during a read of the whole collection that it could not finish.
    #[error("collection {collection:?} changed faster than it could be read; try again")]
    #[non_exhaustive]
    Busy {
        /// The collection.
        collection: String,
    },

    /// A progress callback asked to stop, or a [`Deadline`](crate::Deadline) was cancelled.
    #[error("cancelled")]
    Cancelled,

    /// A snapshot could not be installed whole, so none of it was.
    #[error("the snapshot was not installed, and nothing has changed: {reason}")]
    #[non_exhaustive]
    NotInstalled {
        /// What stood in the way.
        reason: String,
    },

    /// The two sides do not belong to the same [cluster](crate::Replica::join_cluster). Nothing
    /// has moved.
    #[error("the clusters differ: the side that called is in {}, and the side that answered is in {}; check the address, or give both the same name", cluster(.caller), cluster(.called))]
    #[non_exhaustive]
    WrongCluster {
        /// That of the side which made the request.
        caller: Option<String>,
        /// That of the other side.
        called: Option<String>,
    },

    /// The time of a [`Deadline`](crate::Deadline) has passed. What was done so far stays.
    #[error("the deadline has passed; what was done so far is kept")]
    DeadlinePassed,
}

fn cluster(name: &Option<String>) -> String {
    name.as_ref().map_or_else(|| "no cluster".into(), |name| format!("cluster {name:?}"))
}

impl Error {
    /// What a failed read or write of the stream to a peer means.
    pub(crate) fn of_stream(cause: std::io::Error) -> Self {
        use std::io::ErrorKind::*;
        match cause.kind() {
            UnexpectedEof | BrokenPipe | ConnectionReset | ConnectionAborted => Self::HungUp,
            TimedOut | WouldBlock => Self::TimedOut,
            _ => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                // It comes from a guarded stream.
                Some(Self::Cancelled) => Self::Cancelled,
                Some(Self::DeadlinePassed) => Self::DeadlinePassed,
                _ => Self::Io(cause),
            },
        }
    }

    pub(crate) fn unless_same_cluster(caller: Option<&str>, called: Option<&str>) -> Result<()> {
        if caller == called {
            return Ok(());
        }
        Err(Self::WrongCluster { caller: caller.map(Into::into), called: called.map(Into::into) })
    }

    /// What the failure of a first request means, if it named a cluster. Release 1 cannot read such
    /// a request, which is what keeps it out.
    pub(crate) fn after_naming(self, cluster: Option<&str>) -> Self {
        match (&self, cluster) {
            (Self::Peer { kind: None, message }, Some(name))
                if message.starts_with("the peer sent a malformed message") =>
            {
                Self::WrongCluster { caller: Some(name.into()), called: None }
            }
            _ => self,
        }
    }

    /// The operating system would not give what the store needs.
    pub(crate) fn system(what: &'static str, cause: impl Into<BackendError>) -> Self {
        #[derive(Debug, thiserror::Error)]
        #[error("{0}: {1}")]
        struct System(&'static str, #[source] BackendError);

        Self::Backend(Box::new(System(what, cause.into())))
    }

    /// The failure of code that may itself have called driftless.
    pub(crate) fn of_callback(cause: BackendError) -> Self {
        cause.downcast().map_or_else(Self::Backend, |own| *own)
    }

    /// For a change to a follower.
    pub(crate) fn of_follower(source: &dyn Source) -> Self {
        let path = source.describe().path;
        Self::invalid(format!(
            "this is a read-only follower of {path:?}, and only the program that owns that database writes to it; it can be compared, and be the source of a sync"
        ))
    }

    /// Whether the engine turned a write down, and kept nothing of it.
    pub(crate) fn is_declined(&self) -> bool {
        matches!(self, Self::Backend(cause) if cause.is::<Declined>())
    }

    pub(crate) fn not_installed(reason: impl Into<String>) -> Self {
        Self::NotInstalled { reason: reason.into() }
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid { reason: reason.into() }
    }

    pub(crate) fn protocol(what: impl Into<String>) -> Self {
        Self::Protocol { what: what.into() }
    }
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        let kind = match &error {
            Error::Io(cause) => cause.kind(),
            Error::HungUp => std::io::ErrorKind::UnexpectedEof,
            Error::TimedOut | Error::DeadlinePassed => std::io::ErrorKind::TimedOut,
            _ => std::io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Why work on a frozen view ended early.
#[derive(Debug)]
pub(crate) enum Stop {
    /// The view expired or outgrew its memory. Freeze again, over fewer positions.
    Retry,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Stop {
    pub(crate) fn map(self, explain: impl FnOnce(Error) -> Error) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(explain(error)),
            Self::Retry => Self::Retry,
        }
    }

    /// For where there is nothing to try again, so that only a confused peer can ask for it.
    pub(crate) fn into_error(self) -> Error {
        match self {
            Self::Retry => Error::protocol("a request to start again, where nothing can be"),
            Self::Failed(error) => error,
        }
    }
}

/// The result of work on a frozen view.
pub(crate) type Attempt<T> = Result<T, Stop>;
