//! A socket whose waits are cut into short ones, with a look at the deadline between them.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
#[cfg(unix)]
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::{Deadline, GLANCE};

/// A blocking stream with timeouts, which a [`Deadline`] can [guard](Deadline::guard).
pub trait Socket: Read + Write {
    /// Sets the timeouts of reads and of writes, and gives those that it had.
    ///
    /// # Errors
    ///
    /// If the system refuses.
    fn swap_timeouts(&self, new: [Option<Duration>; 2]) -> io::Result<[Option<Duration>; 2]>;
}

macro_rules! socket {
    ($($kind:ty),*) => {$(
        impl Socket for $kind {
            fn swap_timeouts(
                &self,
                [read, write]: [Option<Duration>; 2],
            ) -> io::Result<[Option<Duration>; 2]> {
                let old = [self.read_timeout()?, self.write_timeout()?];
                self.set_read_timeout(read).and(self.set_write_timeout(write)).map(|()| old)
            }
        }
    )*};
}

socket!(TcpStream, &TcpStream);
#[cfg(unix)]
socket!(UnixStream, &UnixStream);

/// A socket under a deadline, from [`Deadline::guard`].
#[derive(Debug)]
pub struct Guarded<S: Socket> {
    socket: S,
    deadline: Deadline,
    /// The socket's own, for reads and for writes.
    timeouts: [Option<Duration>; 2],
}

impl Deadline {
    /// Makes every read and write of a socket end within 25 ms of this deadline, or of its being
    /// cancelled. A timeout that the socket has still limits each silence. For TLS, guard the
    /// socket beneath it.
    ///
    /// # Errors
    ///
    /// If the socket's timeouts cannot be set.
    pub fn guard<S: Socket>(&self, socket: S) -> io::Result<Guarded<S>> {
        let timeouts = socket.swap_timeouts([Some(GLANCE); 2])?;
        Ok(Guarded { socket, deadline: self.clone(), timeouts })
    }
}

impl<S: Socket> Guarded<S> {
    fn wait_for(
        &mut self,
        timeout: Option<Duration>,
        mut attempt: impl FnMut(&mut S) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let began = Instant::now();
        loop {
            self.deadline.check().map_err(io::Error::other)?;
            match attempt(&mut self.socket) {
                Err(silence)
                    if matches!(silence.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
                        && timeout.is_none_or(|timeout| began.elapsed() < timeout) => {}
                done => return done,
            }
        }
    }
}

impl<S: Socket> Read for Guarded<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait_for(self.timeouts[0], |socket| socket.read(buffer))
    }
}

impl<S: Socket> Write for Guarded<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait_for(self.timeouts[1], |socket| socket.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}

/// A socket that was only borrowed gets its timeouts back.
impl<S: Socket> Drop for Guarded<S> {
    fn drop(&mut self) {
        self.socket.swap_timeouts(self.timeouts).ok();
    }
}
