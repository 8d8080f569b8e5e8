//! The buffers between a session and the `async fn` that it polls.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use parking_lot::Mutex;

use crate::error::{Error, Result};

#[derive(Clone, Default)]
pub(crate) struct Pipe(Arc<Mutex<Buffers>>);

#[derive(Default)]
struct Buffers {
    input: Vec<u8>,
    /// How much of `input` has been read.
    consumed: usize,
    ended: bool,
    wanted: usize,
    output: Vec<u8>,
}

impl Pipe {
    pub(crate) fn push_input(&self, bytes: &[u8]) {
        let buffers = &mut *self.0.lock();
        buffers.input.drain(..std::mem::take(&mut buffers.consumed));
        buffers.input.extend_from_slice(bytes);
    }

    pub(crate) fn end_input(&self) {
        self.0.lock().ended = true;
    }

    pub(crate) fn wanted(&self) -> usize {
        self.0.lock().wanted
    }

    pub(crate) fn take_output(&self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.0.lock().output)).filter(|output| !output.is_empty())
    }

    /// Waits for `count` bytes. `check` sees all that has arrived so far, and may give up early.
    pub(super) async fn read(
        &self,
        count: usize,
        check: impl Fn(&[u8]) -> Result<()>,
    ) -> Result<Vec<u8>> {
        poll_fn(|_| {
            let buffers = &mut *self.0.lock();
            let arrived = &buffers.input[buffers.consumed..];
            check(arrived)?;
            match arrived.get(..count) {
                Some(bytes) => {
                    buffers.consumed += count;
                    Poll::Ready(Ok(bytes.to_vec()))
                }
                None if buffers.ended => Poll::Ready(Err(Error::HungUp)),
                None => {
                    buffers.wanted = count - arrived.len();
                    Poll::Pending
                }
            }
        })
        .await
    }

    pub(super) fn put(&self, add: impl FnOnce(&mut Vec<u8>)) {
        add(&mut self.0.lock().output);
    }

    /// Waits until the session has handed on all that was put.
    pub(super) async fn drain(&self) {
        poll_fn(|_| if self.0.lock().output.is_empty() { Poll::Ready(()) } else { Poll::Pending })
            .await;
    }
}
