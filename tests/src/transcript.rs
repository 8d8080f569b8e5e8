//! All that the two sides of a conversation said.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;

use driftless::{Replica, ServeOptions};

use crate::socket_pair;

/// The bytes of one conversation.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Transcript {
    /// From the side that started it.
    pub client: Vec<u8>,
    /// From the side that answered.
    pub server: Vec<u8>,
}

/// A stream that reads from one place, writes to another, and keeps a copy of both.
#[derive(Debug)]
pub struct Tap<R, W> {
    input: R,
    output: W,
    heard: Vec<u8>,
    said: Vec<u8>,
}

impl<'a> Tap<&'a [u8], io::Sink> {
    /// One that reads these bytes, and writes nowhere.
    pub fn reading(input: &'a [u8]) -> Self {
        Self { input, output: io::sink(), heard: Vec::new(), said: Vec::new() }
    }
}

impl<R: Read, W> Read for Tap<R, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|&count| self.heard.extend(&buffer[..count]))
    }
}

impl<R, W: Write> Write for Tap<R, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes).inspect(|&count| self.said.extend(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl Transcript {
    /// Lets `client` talk to `server`, and keeps the bytes.
    pub fn record(server: &Replica, client: impl FnOnce(&mut Tap<&TcpStream, &TcpStream>)) -> Self {
        let (near, far) = socket_pair();
        let mut tap = Tap { input: &near, output: &near, heard: Vec::new(), said: Vec::new() };
        thread::scope(|scope| {
            scope.spawn(|| server.serve(far, &ServeOptions::default()).unwrap());
            client(&mut tap);
        });
        Self { client: tap.said, server: tap.heard }
    }

    /// Runs one side against what the other once said, and gives what it says now.
    pub fn replay(heard: &[u8], side: impl FnOnce(&mut Tap<&[u8], io::Sink>)) -> Vec<u8> {
        let mut tap = Tap::reading(heard);
        side(&mut tap);
        assert!(tap.input.is_empty(), "it did not read all that was said");
        tap.said
    }
}
