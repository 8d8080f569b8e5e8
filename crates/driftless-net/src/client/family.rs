//! Finds the processes that one command started, however they were started.
//!
//! A member is a child of a member, or carries the command's mark in its environment: the first
//! finds those that cleared their environment, and the second those whose parent has gone. A
//! process in another session has detached on purpose, as ssh's shared master does, and is no member.

#[cfg(target_os = "linux")]
use std::collections::HashSet;

#[derive(Clone, Copy)]
pub(super) enum Ending {
    Ask,
    Kill,
}

pub(super) struct Family {
    mark: String,
    /// Each one's id and start time, since an id alone may pass to another process.
    #[cfg(target_os = "linux")]
    members: HashSet<(i32, u64)>,
}

impl Family {
    pub(super) fn new() -> Self {
        // The hasher's keys come from the system, so no seed of the application's makes two marks equal.
        let unique = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        Self {
            // The name is the unique part, so that a nested command adds a mark and replaces none.
            mark: format!("DRIFTLESS_EXEC_{unique:016X}"),
            #[cfg(target_os = "linux")]
            members: HashSet::new(),
        }
    }

    /// The name of the environment variable to give the command.
    pub(super) fn mark(&self) -> &str {
        &self.mark
    }
}

#[cfg(target_os = "linux")]
impl Family {
    /// Looks the members up, and tells whether any still runs. `shell` is the command's own
    /// process, until it has been reaped.
    pub(super) fn find(&mut self, shell: Option<u32>) -> bool {
        use procfs::process::{Process, all_processes};
        let known = std::mem::take(&mut self.members);
        let Ok(own) = Process::myself().and_then(|own| own.stat()) else { return false };
        let mut others = Vec::new();
        for process in all_processes().into_iter().flatten().flatten() {
            let Ok(stat) = process.stat() else { continue };
            if stat.session != own.session || stat.starttime < own.starttime || stat.state == 'Z' {
                continue;
            }
            let member = (stat.pid, stat.starttime);
            let mark = std::ffi::OsStr::new(&self.mark);
            if known.contains(&member)
                || u32::try_from(stat.pid).ok() == shell
                || process.environ().is_ok_and(|variables| variables.contains_key(mark))
            {
                self.members.insert(member);
            } else {
                others.push((stat.ppid, member));
            }
        }
        let mut parents: Vec<i32> = self.members.iter().map(|&(id, _)| id).collect();
        while let Some(parent) = parents.pop() {
            for (_, child) in others.extract_if(.., |(its_parent, _)| *its_parent == parent) {
                self.members.insert(child);
                parents.push(child.0);
            }
        }
        !self.members.is_empty()
    }

    /// Signals the members that were found last.
    pub(super) fn end(&self, ending: Ending) {
        use rustix::process::{Pid, Signal, kill_process};
        let signal = match ending {
            Ending::Ask => Signal::TERM,
            Ending::Kill => Signal::KILL,
        };
        // The oldest first: a shell that saw its child end would go on to its next command.
        let mut members: Vec<_> = self.members.iter().map(|&(id, start)| (start, id)).collect();
        members.sort_unstable();
        for id in members.into_iter().filter_map(|(_, id)| Pid::from_raw(id)) {
            // It has just ended, or belongs to another user.
            let _ = kill_process(id, signal);
        }
    }
}

/// Other systems have no `/proc` to search, so only the command's own process is ended.
#[cfg(not(target_os = "linux"))]
impl Family {
    pub(super) fn find(&mut self, _: Option<u32>) -> bool {
        false
    }

    pub(super) fn end(&self, _: Ending) {}
}
