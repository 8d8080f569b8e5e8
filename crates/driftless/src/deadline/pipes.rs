//! Streams without timeouts. A thread blocks in each, so that the caller need not.

use std::io::{self, ErrorKind, Read, Write};
use std::thread;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::{Deadline, GLANCE};

const MAX_TRANSFER_BYTES: usize = 256 << 10;

/// A reader and a writer under a deadline, from [`Deadline::guard_pipes`].
#[derive(Debug)]
pub struct GuardedPipes {
    /// Takes a length, and reads up to that much.
    reader: Worker<usize, Vec<u8>>,
    writer: Worker<Vec<u8>, ()>,
    deadline: Deadline,
}

impl Deadline {
    /// [`guard`](Self::guard), for a stream that has no timeouts, such as the pipes of a child
    /// process. Each half gets a thread. One that is blocked when the call ends stays until its
    /// half gives way, so end the child, or close the other side.
    ///
    /// # Errors
    ///
    /// If no thread can be started.
    pub fn guard_pipes(
        &self,
        mut reader: impl Read + Send + 'static,
        mut writer: impl Write + Send + 'static,
    ) -> io::Result<GuardedPipes> {
        let read = move |length| {
            let mut bytes = vec![0; length];
            let length = reader.read(&mut bytes)?;
            bytes.truncate(length);
            Ok(bytes)
        };
        let write = move |bytes: Vec<u8>| writer.write_all(&bytes).and_then(|()| writer.flush());
        let (reader, writer) = (Worker::start(read)?, Worker::start(write)?);
        Ok(GuardedPipes { reader, writer, deadline: self.clone() })
    }
}

#[derive(Debug)]
struct Worker<In, Out> {
    tasks: Sender<In>,
    results: Receiver<io::Result<Out>>,
}

impl<In: Send + 'static, Out: Send + 'static> Worker<In, Out> {
    fn start(mut work: impl FnMut(In) -> io::Result<Out> + Send + 'static) -> io::Result<Self> {
        let ((tasks, waiting), (done, results)) = (bounded(1), bounded(1));
        let run = move || waiting.iter().all(|task| done.send(work(task)).is_ok());
        thread::Builder::new().name("driftless-pipe".into()).spawn(run)?;
        Ok(Self { tasks, results })
    }

    /// A deadline that has ended one task refuses all later ones, so no result is mistaken.
    fn ask(&self, task: In, deadline: &Deadline) -> io::Result<Out> {
        let gone = || io::Error::new(ErrorKind::BrokenPipe, "the stream's thread has panicked");
        deadline.check().map_err(io::Error::other)?;
        self.tasks.send(task).map_err(|_| gone())?;
        loop {
            match self.results.recv_timeout(GLANCE) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => deadline.check().map_err(io::Error::other)?,
                Err(RecvTimeoutError::Disconnected) => return Err(gone()),
            }
        }
    }
}

impl Read for GuardedPipes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.reader.ask(buffer.len().min(MAX_TRANSFER_BYTES), &self.deadline)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

impl Write for GuardedPipes {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MAX_TRANSFER_BYTES)];
        self.writer.ask(bytes.to_vec(), &self.deadline).map(|()| bytes.len())
    }

    /// Every write has been flushed already.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
