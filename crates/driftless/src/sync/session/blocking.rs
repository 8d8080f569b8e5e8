//! Running a conversation to its end: over a blocking stream, or against another in this thread.

use std::io::{ErrorKind, Read, Write};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use super::{Session, Step};
use crate::error::{Attempt, Error, Result, Stop};
use crate::sync::wire::{Channel, Pipe, Role};

/// A blocking stream, as one end of a conversation.
struct Wire<S> {
    stream: S,
    buffer: Vec<u8>,
    /// A peer that has stopped listening may have said why, so reading goes on.
    is_heard: bool,
}

impl<S: Read + Write> Wire<S> {
    fn new(stream: S) -> Self {
        Self { stream, buffer: Vec::new(), is_heard: true }
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_heard {
            match self
                .stream
                .write_all(bytes)
                .and_then(|()| self.stream.flush())
                .map_err(Error::of_stream)
            {
                Err(Error::HungUp) => self.is_heard = false,
                sent => return sent,
            }
        }
        Ok(())
    }

    /// Reads once, and no more than `pipe` wants.
    fn receive(&mut self, pipe: &Pipe) -> Result<()> {
        let wanted = pipe.wanted();
        if self.buffer.len() < wanted {
            self.buffer.resize(wanted, 0);
        }
        match self.stream.read(&mut self.buffer[..wanted]) {
            Ok(0) => pipe.end_input(),
            Ok(count) => pipe.push_input(&self.buffer[..count]),
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return Err(Error::of_stream(cause)),
        }
        Ok(())
    }
}

/// The client's end of a conversation that borrows from its caller, and so is no [`Session`].
pub(crate) struct Client<S> {
    wire: Wire<S>,
    pipe: Pipe,
    channel: Channel,
}

impl<S: Read + Write> Client<S> {
    pub(crate) fn new(stream: S) -> Self {
        let pipe = Pipe::default();
        Self { wire: Wire::new(stream), channel: Channel::new(pipe.clone(), Role::Client), pipe }
    }

    pub(in crate::sync) fn has_begun(&self) -> bool {
        self.channel.traffic().sent > 0
    }

    /// Carries on the conversation until `talk` returns.
    pub(crate) fn run<T>(
        &mut self,
        talk: impl AsyncFnOnce(&mut Channel) -> Attempt<T>,
    ) -> Result<T> {
        let mut talk = pin!(talk(&mut self.channel));
        loop {
            match (
                talk.as_mut().poll(&mut Context::from_waker(Waker::noop())),
                self.pipe.take_output(),
            ) {
                (Poll::Ready(outcome), _) => return outcome.map_err(Stop::into_error),
                (Poll::Pending, Some(bytes)) => self.wire.send(&bytes)?,
                (Poll::Pending, None) => self.wire.receive(&self.pipe)?,
            }
        }
    }
}

impl<T> Session<T> {
    pub(crate) fn run(mut self, stream: impl Read + Write) -> Result<T> {
        let mut wire = Wire::new(stream);
        loop {
            match self.step()? {
                Step::Send(bytes) => wire.send(&bytes)?,
                Step::Receive(_) => wire.receive(&self.pipe)?,
                Step::Done(outcome) => return Ok(outcome),
            }
        }
    }

    pub(crate) fn run_against<U>(mut self, mut server: Session<U>) -> Result<T> {
        // Whatever stops the server, it tells this side before it ends.
        loop {
            match self.step()? {
                Step::Send(bytes) => {
                    server.handle_input(&bytes);
                    self.take_from(&mut server);
                }
                Step::Receive(_) if self.take_from(&mut server) => {}
                Step::Receive(_) => self.handle_eof(),
                Step::Done(outcome) => return Ok(outcome),
            }
        }
    }

    /// Lets `server` take one step, and gives whether that brought any bytes.
    fn take_from<U>(&mut self, server: &mut Session<U>) -> bool {
        let Ok(Step::Send(bytes)) = server.step() else { return false };
        self.handle_input(&bytes);
        true
    }
}
