//! Has root create files as another user.
//!
//! Only the identity of new files changes. Root keeps its rights, and the commands that it starts
//! are root's. That identity belongs to a thread, and passes to the threads that it starts. The
//! engines keep their threads for the life of the process, so a process writes for only one owner.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Result, bail};

use super::plan::{Identity, locked_out_by};

thread_local! {
    /// One for each `Acting` of this thread. The last is in force.
    static MAKERS: RefCell<Vec<Identity>> = const { RefCell::new(Vec::new()) };
}

/// Whether the engines' threads would create the right files in `dir`. The first directory that is
/// asked about decides what they create.
pub(crate) fn fits_this_process(dir: &Path) -> bool {
    static FIRST: OnceLock<Identity> = OnceLock::new();
    let maker = Identity::wanted_in(dir);
    *FIRST.get_or_init(|| maker) == maker
}

/// While one lives, this thread and those that it starts create files for a directory's owner.
pub(crate) struct Acting {
    maker: Identity,
    _thread: PhantomData<*const ()>,
}

impl Acting {
    /// # Errors
    /// If this user cannot create files that the owner can use.
    pub(crate) fn for_owner_of(dir: &Path) -> Result<Self> {
        let maker = Identity::wanted_in(dir);
        MAKERS.with_borrow_mut(|makers| makers.push(maker));
        let acting = Self { maker, _thread: PhantomData };
        if let Some(Identity { user, group }) = locked_out_by(create_as(maker), dir) {
            bail!(
                "{} belongs to user {user} and group {group}, who could not use the files that \
                 this command would create: run it as the database's owner, or with umask 022",
                dir.display()
            );
        }
        Ok(acting)
    }
}

impl Drop for Acting {
    fn drop(&mut self) {
        // Two replicas need not be closed in the reverse of the order in which they were opened.
        MAKERS.with_borrow_mut(|makers| {
            if let Some(own) = makers.iter().rposition(|&maker| maker == self.maker) {
                makers.remove(own);
            }
            create_as(makers.last().copied().unwrap_or_else(Identity::own));
        });
    }
}

/// Gives the identity that is in force afterwards, since the system may refuse the change.
#[cfg(target_os = "linux")]
fn create_as(Identity { user, group }: Identity) -> Identity {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use nix::unistd::{setfsgid, setfsuid};
    use rustix::thread::{capabilities, set_capabilities};
    // A sandbox may kill a service that makes these calls, so they are made only when needed.
    static HAS_ACTED: AtomicBool = AtomicBool::new(false);
    let is_own = Identity { user, group } == Identity::own();
    if is_own && !HAS_ACTED.load(Relaxed) {
        return Identity::own();
    }
    HAS_ACTED.store(true, Relaxed);
    let rights = capabilities(None);
    setfsgid(group);
    setfsuid(user);
    // That took away root's rights over files, which it needs to reach a directory that the owner
    // knows by another path, as in a container.
    if let Ok(rights) = rights {
        let _ = set_capabilities(None, rights);
    }
    // These calls report no failure, only the identity that was in force before.
    Identity { user: setfsuid(user), group: setfsgid(group) }
}

#[cfg(not(target_os = "linux"))]
fn create_as(_: Identity) -> Identity {
    Identity::own()
}
