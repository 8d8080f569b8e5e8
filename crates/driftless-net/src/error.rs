//! What can go wrong between two peers, each case in one line that names its way out.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use driftless::Error::{Cancelled, DeadlinePassed};

/// The result of this crate's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a server, a connection or a certificate could not be had. The text is
/// complete: it includes that of any underlying error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not a peer's address.
    #[error("{text:?} is not a peer's address: {reason}")]
    #[non_exhaustive]
    Address {
        /// The text.
        text: String,
        /// What is wrong with it.
        reason: &'static str,
    },

    /// Plain text would have left this machine.
    #[error(
        "{address} is not a loopback address, so anyone on the network could read and change \
         the data: use TLS, or explicitly allow an insecure connection"
    )]
    #[non_exhaustive]
    Exposed {
        /// What the name resolved to.
        address: SocketAddr,
    },

    /// The address could not be listened on.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// The address, as it was given.
        address: String,
        /// What the system said.
        #[source]
        cause: io::Error,
    },

    /// The peer could not be reached.
    #[error("cannot reach {peer}: {cause}; check the address, and that its server is running")]
    #[non_exhaustive]
    Connect {
        /// Its address.
        peer: String,
        /// What the system said.
        #[source]
        cause: io::Error,
    },

    /// One side did not accept the other's TLS.
    #[error("TLS failed: {reason}")]
    #[non_exhaustive]
    Tls {
        /// Whose certificate is at fault, and what to do.
        reason: String,
        /// What the TLS library said, if it was the one to object.
        #[source]
        cause: Option<io::Error>,
    },

    /// A certificate or a key could not be read or written.
    #[error("cannot use {path:?}: {reason}")]
    #[non_exhaustive]
    Credentials {
        /// The file or directory.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
        /// The error that the reason quotes.
        #[source]
        cause: Box<dyn std::error::Error + Send + Sync>,
    },

    /// The command of an `exec:` peer ended before the sync did.
    #[error("the peer hung up: the command {command:?} {ending}; try it by itself")]
    #[non_exhaustive]
    Command {
        /// The command.
        command: String,
        /// How it ended.
        ending: String,
    },

    /// The server turned the connection away and said why: it is busy, it needs TLS, or this
    /// side stalled.
    #[error("the server closed the connection: {reason}")]
    #[non_exhaustive]
    Refused {
        /// Its words, cut short and made printable.
        reason: String,
    },

    /// The other side was silent for too long. In the course of a sync, that is
    /// [`driftless::Error::TimedOut`] instead.
    #[error("the connection stalled: nothing moved for {waited:.1?}")]
    #[non_exhaustive]
    Stalled {
        /// For how long.
        waited: Duration,
    },

    /// A [`Stop`](crate::Stop) ended the work.
    #[error("asked to stop")]
    Stopped,

    /// The connection broke.
    #[error("the connection failed: {0}")]
    Io(#[source] io::Error),

    /// The replica or the protocol failed.
    #[error(transparent)]
    Replica(driftless::Error),
}

/// A [`Connection`](crate::Connection)'s error comes back out of the library as itself.
impl From<driftless::Error> for Error {
    fn from(error: driftless::Error) -> Self {
        match error {
            driftless::Error::Io(cause) => cause.downcast().unwrap_or_else(Self::from),
            other => Self::Replica(other),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match crate::tls::explain(&error) {
            Some(reason) => Self::Tls { reason, cause: Some(error) },
            None => Self::Io(error),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error,
            // So that the library, which reads this stream, knows its own deadline again.
            Error::Replica(own @ (Cancelled | DeadlinePassed)) => Self::other(own),
            Error::Stalled { .. } => Self::new(io::ErrorKind::TimedOut, error),
            _ => Self::other(error),
        }
    }
}
