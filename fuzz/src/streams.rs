//! Peers as blocking streams, with no thread behind them.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use driftless::{Replica, ServeOptions, Served, Session, Step};

/// A peer that says fixed bytes whatever it hears, and then hangs up.
pub struct Scripted<'a> {
    says: &'a [u8],
    bytes_per_read: usize,
    pub heard: Vec<u8>,
}

impl<'a> Scripted<'a> {
    pub fn new(says: &'a [u8], bytes_per_read: usize) -> Self {
        Self { says, bytes_per_read, heard: Vec::new() }
    }
}

impl Read for Scripted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut self.says).take(self.bytes_per_read as u64).read(buffer)
    }
}

impl Write for Scripted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.heard.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A real server, which keeps a record of the conversation.
pub struct Honest {
    session: Session<Served>,
    unread: VecDeque<u8>,
    pub heard: Vec<u8>,
    pub said: Vec<u8>,
}

impl Honest {
    pub fn new(replica: &Replica) -> Self {
        let session = Session::serve(replica, &ServeOptions::default());
        Self { session, unread: VecDeque::new(), heard: Vec::new(), said: Vec::new() }
    }
}

impl Read for Honest {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Ok(Step::Send(bytes)) = self.session.step() {
            self.said.extend(&bytes);
            self.unread.extend(bytes);
        }
        self.unread.read(buffer)
    }
}

impl Write for Honest {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.session.handle_input(bytes);
        self.heard.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
