//! Where a directory's socket is, and who may be at its other end.
//!
//! The socket is named after the directory's device and inode, and lies outside it. So the name is
//! short however deep the directory is, every path to the directory leads to it, a copy of the
//! directory does not, and neither an engine nor a backup ever sees it. On Linux the name is
//! abstract, and vanishes with its process; elsewhere it is a file in the user's temporary folder.
//! Anyone can connect to an abstract name, or take it, so both ends ask the kernel who the other is.

use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

use tokio::net::{UnixListener, UnixStream};

const ABSTRACT: bool = cfg!(target_os = "linux");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct User(u32);

impl User {
    const ROOT: Self = Self(0);

    pub(super) fn current() -> io::Result<Self> {
        Self::behind(&UnixStream::pair()?.0)
    }

    pub(super) fn behind(socket: &UnixStream) -> io::Result<Self> {
        Ok(Self(socket.peer_cred()?.uid()))
    }

    /// Whether a server run by this user obeys `client`.
    pub(super) fn obeys(self, client: Self) -> bool {
        client == self || client == Self::ROOT
    }

    /// Whether a client run by this user believes `server` to speak for a directory of `owner`'s.
    pub(super) fn believes(self, server: Self, owner: Self) -> bool {
        server == self || (self == Self::ROOT && server == owner)
    }
}

#[derive(Debug)]
pub(super) struct Address {
    path: PathBuf,
    pub(super) owner: User,
}

impl Address {
    pub(super) fn of(dir: &Metadata) -> Self {
        let name = format!("driftless-{:x}-{:x}", dir.dev(), dir.ino());
        let path =
            if ABSTRACT { format!("\0{name}").into() } else { std::env::temp_dir().join(name) };
        Self { path, owner: User(dir.uid()) }
    }

    /// The caller holds the directory's lock, so a socket file can only be a dead server's.
    pub(super) fn bind(&self) -> io::Result<UnixListener> {
        self.unlink();
        let listener = UnixListener::bind(&self.path)?;
        if !ABSTRACT {
            fs::set_permissions(&self.path, Permissions::from_mode(0o600))?;
        }
        Ok(listener)
    }

    pub(super) fn unlink(&self) {
        if !ABSTRACT {
            let _ = fs::remove_file(&self.path);
        }
    }

    pub(super) async fn connect(&self) -> io::Result<UnixStream> {
        UnixStream::connect(&self.path).await
    }
}

pub(super) fn blocking(socket: UnixStream) -> io::Result<std::os::unix::net::UnixStream> {
    let socket = socket.into_std()?;
    socket.set_nonblocking(false)?;
    Ok(socket)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADA: User = User(1000);
    const BOB: User = User(1001);

    #[test]
    fn a_server_obeys_only_its_own_user_and_root() {
        assert!(ADA.obeys(ADA) && ADA.obeys(User::ROOT));
        assert!(!ADA.obeys(BOB) && !User::ROOT.obeys(ADA));
    }

    #[test]
    fn a_client_tells_nothing_to_a_stranger_who_took_the_name() {
        assert!(ADA.believes(ADA, ADA) && User::ROOT.believes(ADA, ADA));
        assert!(!ADA.believes(BOB, ADA) && !User::ROOT.believes(BOB, ADA));
    }
}
