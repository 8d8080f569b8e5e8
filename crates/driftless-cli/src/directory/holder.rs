//! Names the process that is in a command's way.

use std::path::Path;

/// Tells the user whom this command is waiting for.
pub(super) fn announce(process: i32, dir: &Path) {
    let dir = crate::escape::message(&dir.to_string_lossy());
    tracing::warn!("waiting for {}, which holds {dir}", describe(process));
}

/// As in `process 812 (driftless import, run by ada)`.
pub(super) fn describe(process: i32) -> String {
    match details(process) {
        Some(details) => format!("process {process} ({details})"),
        None => format!("process {process}"),
    }
}

/// The other arguments are left out: they may hold a value, and this line may go to a peer.
#[cfg(target_os = "linux")]
fn details(process: i32) -> Option<String> {
    use nix::unistd::{Uid, User};
    let process = procfs::process::Process::new(process).ok()?;
    let status = process.status().ok()?;
    let is_word = |word: &&String| word.bytes().all(|byte| byte.is_ascii_lowercase());
    let arguments = process.cmdline().unwrap_or_default();
    let command = match arguments.iter().skip(1).find(is_word) {
        Some(command) if status.name.starts_with("driftless") => format!("driftless {command}"),
        _ => crate::escape::message(&status.name),
    };
    let user = User::from_uid(Uid::from_raw(status.euid)).ok().flatten();
    let user = user.map_or_else(|| format!("user {}", status.euid), |user| user.name);
    Some(format!("{command}, run by {user}"))
}

#[cfg(not(target_os = "linux"))]
fn details(_: i32) -> Option<String> {
    None
}

/// Another process that has the engine's own lock, as an application does.
#[cfg(target_os = "linux")]
pub(super) fn of_engine_lock(dir: &Path) -> Option<i32> {
    use std::os::unix::fs::MetadataExt;

    use nix::sys::stat::makedev;
    let file = super::owner::lock_file(dir)?.metadata().ok()?;
    let is_on_file = |lock: &procfs::Lock| {
        lock.inode == file.ino() && makedev(lock.devmaj.into(), lock.devmin.into()) == file.dev()
    };
    let holder = procfs::locks().ok()?.into_iter().find(is_on_file)?.pid?;
    (u32::try_from(holder) != Ok(std::process::id())).then_some(holder)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn of_engine_lock(_: &Path) -> Option<i32> {
    None
}
