//! As whom files are to be created in a directory, and whether its owner could use them.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::LazyLock;

use nix::sys::stat::{Mode, umask};
use nix::unistd::{AccessFlags, Gid, Uid, access, getegid, geteuid};

use super::files::{lock_file, owned_file};

const GROUP_WRITES: u32 = 0o020;
const SET_GROUP: u32 = 0o2000;

/// The user and group of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Identity {
    pub(super) user: Uid,
    pub(super) group: Gid,
}

impl Identity {
    pub(super) fn own() -> Self {
        Self { user: geteuid(), group: getegid() }
    }

    /// The one to create files with in `dir`. Only root has a choice.
    pub(super) fn wanted_in(dir: &Path) -> Self {
        let own = Self::own();
        // An empty directory was made for the user to whom it belongs.
        match Ownership::of(owned_file(dir).as_deref().unwrap_or(dir)) {
            Some(found) if own.user.is_root() && found.is_anothers() => found.identity,
            _ => own,
        }
    }
}

/// Whose a database is.
#[derive(Clone, Copy)]
struct Ownership {
    identity: Identity,
    is_shared_with_group: bool,
}

impl Ownership {
    fn of(file: &Path) -> Option<Self> {
        let file = file.metadata().ok()?;
        let (user, group) = (Uid::from_raw(file.uid()), Gid::from_raw(file.gid()));
        let is_shared_with_group = file.mode() & GROUP_WRITES != 0;
        Some(Self { identity: Identity { user, group }, is_shared_with_group })
    }

    /// Whether someone other than root depends on it. Root may have given it to a group, as is done
    /// with a container's volume, and then the group stands for the owner.
    fn is_anothers(self) -> bool {
        !self.identity.user.is_root() || (self.is_shared_with_group && self.identity.group != ROOTS)
    }

    /// An engine writes only to its lock file and to files that it has just created, so reading the
    /// others is enough.
    fn can_use(self, files: Identity, mask: Mode, is_member: impl FnOnce() -> bool) -> bool {
        let Identity { user, group } = self.identity;
        let group_reads = files.group == group && !mask.contains(Mode::S_IRGRP);
        !self.is_anothers()
            || (files.user == user && !user.is_root())
            || !mask.contains(Mode::S_IROTH)
            || (group_reads && (user.is_root() || is_member()))
    }
}

const ROOTS: Gid = Gid::from_raw(0);

/// The owner of the database in `dir`, if it could not use the files that `maker` would create.
pub(super) fn locked_out_by(maker: Identity, dir: &Path) -> Option<Identity> {
    // A umask can only be read by setting one, so that is done once, before any engine runs.
    static UMASK: LazyLock<Mode> = LazyLock::new(|| {
        let mask = umask(Mode::S_IRWXG | Mode::S_IRWXO);
        umask(mask);
        mask
    });
    let owner = Ownership::of(&owned_file(dir)?)?;
    let Identity { user, group } = owner.identity;
    let (lock, may_write) = (lock_file(dir), |path: &Path| access(path, AccessFlags::W_OK).is_ok());
    if !may_write(dir) || lock.as_deref().is_some_and(|lock| !may_write(lock)) {
        // No engine will open it for writing.
        return None;
    }
    let folder = dir.metadata().ok()?;
    let is_inherited = folder.mode() & SET_GROUP != 0 || !cfg!(target_os = "linux");
    let files = match is_inherited {
        true => Identity { group: Gid::from_raw(folder.gid()), ..maker },
        false => maker,
    };
    // A missing lock file would be created, and its owner alone could write to it.
    let keeps_lock = lock.is_some() || files.user == user || user.is_root();
    let is_safe = keeps_lock && owner.can_use(files, *UMASK, || may_be_in_group(user, group));
    (!is_safe).then_some(owner.identity)
}

/// True also for a user whom this system does not know, such as a container's.
#[cfg(target_os = "linux")]
fn may_be_in_group(user: Uid, group: Gid) -> bool {
    let groups = || {
        let user = nix::unistd::User::from_uid(user).ok()??;
        nix::unistd::getgrouplist(&std::ffi::CString::new(user.name).ok()?, user.gid).ok()
    };
    groups().is_none_or(|groups| groups.contains(&group))
}

#[cfg(not(target_os = "linux"))]
fn may_be_in_group(_: Uid, _: Gid) -> bool {
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_owner_can_use_its_own_files_and_those_that_it_may_read() {
        let of =
            |(user, group)| Identity { user: Uid::from_raw(user), group: Gid::from_raw(group) };
        // The lock file, whether its group may write it, the new files, the umask, whether the owner
        // is in the lock file's group, and the answer.
        let cases = [
            ((1, 1), false, (1, 1), 0o077, false, true),
            ((1, 9), true, (2, 2), 0o022, false, true),
            ((1, 9), true, (2, 2), 0o027, true, false),
            ((1, 9), true, (2, 9), 0o027, true, true),
            ((1, 9), true, (2, 9), 0o027, false, false),
            ((1, 9), true, (2, 9), 0o077, true, false),
            ((0, 0), true, (2, 2), 0o077, false, true),
            ((0, 9), false, (0, 0), 0o077, false, true),
            ((0, 9), true, (0, 9), 0o027, false, true),
            ((0, 9), true, (0, 9), 0o077, false, false),
        ];
        for case @ (lock, is_shared_with_group, files, mask, is_member, expected) in cases {
            let owner = Ownership { identity: of(lock), is_shared_with_group };
            let mask = Mode::from_bits_truncate(mask);
            assert_eq!(owner.can_use(of(files), mask, || is_member), expected, "{case:?}");
        }
    }
}
