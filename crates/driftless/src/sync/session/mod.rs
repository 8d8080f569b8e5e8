//! One side of a conversation, as a state machine without I/O.

mod blocking;

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

pub(crate) use self::blocking::Client;
use super::wire::{Channel, Pipe, Role};
use crate::deadline::Deadline;
use crate::error::{Error, Result};

/// What a [`Session`] needs next.
#[derive(Debug)]
pub enum Step<T> {
    /// Send these bytes to the peer.
    Send(Vec<u8>),
    /// At least this many more bytes are due from the peer. Pass on any that arrive.
    Receive(usize),
    /// The conversation is over.
    Done(T),
}

/// One side of a sync with the I/O left to the caller, for carrying it over an application's own RPC.
///
/// The sides take turns: one sends until it asks to receive, and then the other does. Bytes must
/// arrive in order, and may be cut or joined in any way. [`step`](Self::step) reads and writes
/// the engine, so call it where blocking is allowed. Dropping a session ends the sync, and keeps
/// what it has repaired.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Replica, ServeOptions, Session, Step, SyncOptions};
///
/// let (a, b) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
/// a.collection("users")?.put("ada", "1815")?;
///
/// let mut client = Session::sync(&a, &SyncOptions::default());
/// let mut server = Session::serve(&b, &ServeOptions::default());
/// let report = loop {
///     match client.step()? {
///         Step::Send(request) => server.handle_input(&request),
///         Step::Receive(_) => {
///             while let Step::Send(reply) = server.step()? {
///                 client.handle_input(&reply);
///             }
///         }
///         Step::Done(report) => break report,
///     }
/// };
/// assert_eq!(report.pushed(), 1);
/// # Ok::<(), driftless::Error>(())
/// ```
pub struct Session<T> {
    pipe: Pipe,
    state: State<T>,
    deadline: Deadline,
}

enum State<T> {
    Running(Pin<Box<dyn Future<Output = Result<T>> + Send>>),
    /// Its last bytes may still have to be sent.
    Ended(Result<T>),
}

impl<T> Session<T> {
    pub(crate) fn start<F>(role: Role, talk: impl FnOnce(Channel) -> F) -> Self
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let pipe = Pipe::default();
        let state = State::Running(Box::pin(talk(Channel::new(pipe.clone(), role))));
        Self { state, pipe, deadline: Deadline::default() }
    }

    pub(crate) fn until(self, deadline: Deadline) -> Self {
        Self { deadline, ..self }
    }

    /// Works until it has bytes to send, needs some, or is done. Before it gives an error, it
    /// may ask to send the peer the reason.
    ///
    /// # Errors
    ///
    /// As [`Replica::sync`](crate::Replica::sync), and [`Invalid`](crate::Error::Invalid) after the
    /// session has ended.
    pub fn step(&mut self) -> Result<Step<T>> {
        if let (State::Running(_), Err(reason)) = (&self.state, self.deadline.check()) {
            // Dropping the conversation is a cut, which is safe at any point.
            self.state = State::Ended(Err(reason));
        }
        if let State::Running(talk) = &mut self.state
            && let Poll::Ready(outcome) =
                talk.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            self.state = State::Ended(outcome);
        }
        match (self.pipe.take_output(), &mut self.state) {
            (Some(bytes), _) => Ok(Step::Send(bytes)),
            (None, State::Running(_)) => Ok(Step::Receive(self.pipe.wanted())),
            (None, State::Ended(outcome)) => {
                std::mem::replace(outcome, Err(Error::invalid("the session has ended")))
                    .map(Step::Done)
            }
        }
    }

    /// Takes bytes from the peer. They are kept until a step needs them, so to bound memory,
    /// pass them on only as [`Step::Receive`] asks.
    pub fn handle_input(&mut self, bytes: &[u8]) {
        self.pipe.push_input(bytes);
    }

    /// Takes the end of the peer's bytes.
    pub fn handle_eof(&mut self) {
        self.pipe.end_input();
    }
}

impl<T> fmt::Debug for Session<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ended = matches!(self.state, State::Ended(_));
        f.debug_struct("Session").field("ended", &ended).finish_non_exhaustive()
    }
}
