//! Who holds a directory and who waits for it, kept in the kernel.
//!
//! Each command leaves a mark: a read lock on one byte of the directory itself. The byte's offset
//! holds the command's place and its process id. Any user who can read the directory can do that,
//! on a full or read-only disk too, and a mark goes with its process. So there is no file to
//! create, to own or to clean up. `flock` is not used, since cron jobs often wrap a command in it.
//!
//! The marks only set the order; the engine's own lock is what keeps the data safe. Where the
//! system has no such locks, the queue always looks empty.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

/// No process id of Linux is wider.
const PROCESS_BITS: u32 = 22;

/// Lower places come first. The lowest two belong to the holder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place(i64);

impl Place {
    const HOLDER: Self = Self(0);
    const SERVER: Self = Self(1);
    const FIRST_WAITER: Self = Self(2);
    const END: Self = Self(1 << 40);

    fn start(self) -> i64 {
        self.0 << PROCESS_BITS
    }

    fn offsets(self) -> Range<i64> {
        self.start()..Self(self.0 + 1).start()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mark(i64);

impl Mark {
    fn own(place: Place) -> Self {
        Self(place.start() | i64::from(std::process::id() % (1 << PROCESS_BITS)))
    }

    fn place(self) -> Place {
        Place(self.0 >> PROCESS_BITS)
    }

    pub(super) fn process(self) -> i32 {
        (self.0 % (1 << PROCESS_BITS)) as i32
    }

    /// Whether it is a holder's that will not let go by itself.
    pub(super) fn is_server(self) -> bool {
        self.place() == Place::SERVER
    }
}

/// One command's marks. Dropping it removes them.
#[derive(Debug)]
pub(super) struct Queue {
    dir: Option<File>,
    ticket: Mark,
}

impl Queue {
    /// Takes the place behind the last waiter. Two that come at the same moment share a place, and
    /// their process ids order them.
    pub(super) fn join(dir: &Path) -> Self {
        let mut queue = Self { dir: File::open(dir).ok(), ticket: Mark(0) };
        let mut place = Place::FIRST_WAITER;
        while let Some(other) = queue.find(place.start()..Place::END.start()) {
            place = Place(other.place().0 + 1);
        }
        queue.ticket = Mark::own(place);
        queue.set(queue.ticket, true);
        queue
    }

    /// Another command that holds the directory.
    pub(super) fn holder(&self) -> Option<Mark> {
        self.find(Place::SERVER.offsets()).or_else(|| self.find(Place::HOLDER.offsets()))
    }

    /// One of the waiters that came earlier.
    pub(super) fn ahead(&self) -> Option<Mark> {
        self.find(Place::FIRST_WAITER.start()..self.ticket.0)
    }

    /// Becomes the holder, unless there is one.
    pub(super) fn try_hold(&self) -> bool {
        if self.holder().is_some() {
            return false;
        }
        // Marking before looking again means that of two who try at once, at least one sees the
        // other. Both may, and then both try later.
        self.set(Mark::own(Place::HOLDER), true);
        let is_alone = self.holder().is_none();
        self.set(if is_alone { self.ticket } else { Mark::own(Place::HOLDER) }, false);
        is_alone
    }

    pub(super) fn set_server(&self, is_server: bool) {
        self.set(Mark::own(Place::SERVER), is_server);
    }

    fn set(&self, mark: Mark, is_set: bool) {
        if let Some(dir) = &self.dir {
            locks::set(dir, mark.0, is_set);
        }
    }

    fn find(&self, offsets: Range<i64>) -> Option<Mark> {
        let dir = self.dir.as_ref().filter(|_| !offsets.is_empty())?;
        locks::find(dir, offsets).map(Mark)
    }
}

/// Locks of the open file, not of the process: a process would lose its own whenever the engine
/// closed the directory after listing it.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod locks {
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc::{F_RDLCK, F_UNLCK, F_WRLCK, SEEK_SET, c_int, c_short, flock};

    use super::{File, Range};

    fn lock(kind: c_int, l_start: i64, l_len: i64) -> flock {
        flock { l_type: kind as c_short, l_whence: SEEK_SET as c_short, l_start, l_len, l_pid: 0 }
    }

    pub(super) fn set(dir: &File, offset: i64, is_set: bool) {
        let kind = if is_set { F_RDLCK } else { F_UNLCK };
        let _ = fcntl(dir, FcntlArg::F_OFD_SETLK(&lock(kind, offset, 1)));
    }

    /// The offset of some other open file's mark. A longer lock is another program's.
    pub(super) fn find(dir: &File, offsets: Range<i64>) -> Option<i64> {
        let mut found = lock(F_WRLCK, offsets.start, offsets.end - offsets.start);
        fcntl(dir, FcntlArg::F_OFD_GETLK(&mut found)).ok()?;
        (c_int::from(found.l_type) != F_UNLCK && found.l_len == 1).then_some(found.l_start)
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod locks {
    use super::{File, Range};

    pub(super) fn set(_: &File, _: i64, _: bool) {}

    pub(super) fn find(_: &File, _: Range<i64>) -> Option<i64> {
        None
    }
}

#[cfg(all(test, target_os = "linux", target_pointer_width = "64"))]
mod tests {
    use super::*;

    #[test]
    fn waiters_see_those_before_them_and_there_is_one_holder() {
        let dir = tempfile::tempdir().unwrap();
        let [first, second, third] = [(); 3].map(|()| Queue::join(dir.path()));
        assert!(first.ahead().is_none() && second.ahead() == Some(first.ticket));
        assert!(first.try_hold() && !second.try_hold());
        assert!(second.ahead().is_none() && third.ahead() == Some(second.ticket));

        // As an engine does.
        drop(std::fs::read_dir(dir.path()));
        assert_eq!(third.holder().map(Mark::process), Some(std::process::id() as i32));
        first.set_server(true);
        assert!(third.holder().is_some_and(Mark::is_server));
        drop((first, second));
        assert!(third.ahead().is_none() && third.try_hold());
    }
}
