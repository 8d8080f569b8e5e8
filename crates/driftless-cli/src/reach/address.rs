//! Where a directory's socket is, and who may be at its other end.
//!
//! The socket is named after the directory's device and inode, and lies outside it. So the name is
//! short however deep the directory is, every path to the directory leads to it, a copy of the
//! directory does not, and neither an engine nor a backup ever sees it. On Linux the name is
//! abstract, and vanishes with its process; elsewhere it is a file in the user's temporary folder.
//! Anyone can connect to an abstract name, or take it, so both ends ask the kernel who the other is.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::sys::socket::{Shutdown, shutdown};
use tokio::net::UnixListener;

use super::terms::Door;
use crate::directory;

const ABSTRACT: bool = cfg!(target_os = "linux");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct User(u32);

impl User {
    const ROOT: Self = Self(0);

    fn current() -> Self {
        Self(nix::unistd::geteuid().as_raw())
    }

    /// Whether a server run by this user, on a directory of `owners`, obeys `client`.
    fn obeys(self, client: Self, owners: &[Self]) -> bool {
        client == Self::ROOT || self.believes(client, owners)
    }

    /// Whether a client run by this user believes `server` to speak for a directory of `owners`.
    /// Root works for the owner, so each of the two stands for the other.
    fn believes(self, server: Self, owners: &[Self]) -> bool {
        let stands_for = |root: Self, owner| root == Self::ROOT && owners.contains(&owner);
        server == self || stands_for(self, server) || stands_for(server, self)
    }
}

#[derive(Debug)]
pub(crate) struct Address {
    path: PathBuf,
    owners: Vec<User>,
    dir: PathBuf,
}

impl Address {
    pub(crate) fn of(dir: &Path, door: Door) -> io::Result<Self> {
        let metadata = dir.metadata()?;
        let suffix = if door == Door::Peers { "-peers" } else { "" };
        let name = format!("driftless-{:x}-{:x}{suffix}", metadata.dev(), metadata.ino());
        let path =
            if ABSTRACT { format!("\0{name}").into() } else { std::env::temp_dir().join(name) };
        let owners = directory::owners(dir).into_iter().map(User).collect();
        Ok(Self { path, owners, dir: dir.to_owned() })
    }

    /// The caller holds the directory's lock, so a socket file can only be a dead server's.
    pub(crate) fn bind(self) -> io::Result<Listener> {
        let dir = File::open(&self.dir)?;
        self.unlink();
        let socket = UnixListener::bind(&self.path)?;
        if !ABSTRACT {
            fs::set_permissions(&self.path, Permissions::from_mode(0o600))?;
        }
        Ok(Listener { socket, address: self, _dir: dir })
    }

    fn unlink(&self) {
        if !ABSTRACT {
            let _ = fs::remove_file(&self.path);
        }
    }

    /// `None` unless a server that this user believes is listening. Gives its process id too.
    pub(super) async fn connect(&self) -> io::Result<Option<(UnixStream, Option<i32>)>> {
        let Ok(socket) = tokio::net::UnixStream::connect(&self.path).await else { return Ok(None) };
        let process = socket.peer_cred()?.pid();
        Ok(self.check(socket, User::believes)?.map(|socket| (socket, process)))
    }

    fn check(
        &self,
        socket: tokio::net::UnixStream,
        accepts: fn(User, User, &[User]) -> bool,
    ) -> io::Result<Option<UnixStream>> {
        if !accepts(User::current(), User(socket.peer_cred()?.uid()), &self.owners) {
            return Ok(None);
        }
        let socket = socket.into_std()?;
        socket.set_nonblocking(false)?;
        Ok(Some(socket))
    }
}

/// Takes the clients that this user obeys, and drops the others.
pub(crate) struct Listener {
    socket: UnixListener,
    address: Address,
    /// While the directory is held open, no other can be given its inode, and so its name.
    _dir: File,
}

impl Listener {
    pub(crate) async fn accept(&self) -> io::Result<UnixStream> {
        loop {
            if let Some(socket) = self.address.check(self.socket.accept().await?.0, User::obeys)? {
                return Ok(socket);
            }
        }
    }

    /// Gives the clients that have connected already, and so count on an answer.
    pub(crate) fn close(self) -> Vec<UnixStream> {
        // New clients are refused first, or one could connect just after the last was taken.
        self.address.unlink();
        if ABSTRACT {
            let _ = shutdown(self.socket.as_raw_fd(), Shutdown::Read);
        }
        let Ok(socket) = self.socket.into_std() else { return Vec::new() };
        let check = |client: UnixStream| {
            client.set_nonblocking(true)?;
            self.address.check(tokio::net::UnixStream::from_std(client)?, User::obeys)
        };
        socket.incoming().map_while(Result::ok).filter_map(|client| check(client).ok()?).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADA: User = User(1000);
    const BOB: User = User(1001);
    const ROOT: User = User::ROOT;

    #[test]
    fn a_server_obeys_its_own_user_and_root_and_roots_obeys_the_owner() {
        assert!(ADA.obeys(ADA, &[ADA]) && ADA.obeys(ROOT, &[BOB]) && ROOT.obeys(ADA, &[ADA]));
        assert!(!ADA.obeys(BOB, &[ADA]) && !ADA.obeys(BOB, &[BOB]) && !ROOT.obeys(BOB, &[ADA]));
    }

    #[test]
    fn a_client_tells_nothing_to_a_stranger_who_took_the_name() {
        assert!(ADA.believes(ADA, &[ADA]) && ROOT.believes(ADA, &[ADA]));
        assert!(!ADA.believes(BOB, &[ADA]) && !ROOT.believes(BOB, &[ADA]));
    }
}
