//! A sync in one thread that moves a step at a time, so that a test can act between any two.

use driftless::{Replica, Report, Result, ServeOptions, Served, Session, Step, SyncOptions};

/// Both ends of a sync. Dropping it cuts the link.
#[derive(Debug)]
pub struct Conversation {
    client: Session<Report>,
    server: Session<Served>,
    server_is_next: bool,
    bytes: usize,
}

impl Conversation {
    /// A sync from `client` to `server`, of which nothing has happened yet.
    pub fn new(client: &Replica, server: &Replica, options: &SyncOptions) -> Self {
        Self {
            client: Session::sync(client, options),
            server: Session::serve(server, &ServeOptions::default()),
            server_is_next: false,
            bytes: 0,
        }
    }

    /// The bytes that have crossed, both ways.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Lets one side work until it sends a frame or waits. The client's end gives the result.
    pub fn step(&mut self) -> Option<Result<Report>> {
        self.server_is_next ^= true;
        if self.server_is_next {
            match self.client.step() {
                Ok(Step::Send(bytes)) => {
                    self.bytes += bytes.len();
                    self.server.handle_input(&bytes);
                }
                Ok(Step::Receive(_)) => {}
                Ok(Step::Done(report)) => return Some(Ok(report)),
                Err(error) => return Some(Err(error)),
            }
        } else {
            match self.server.step() {
                Ok(Step::Send(bytes)) => {
                    self.bytes += bytes.len();
                    self.client.handle_input(&bytes);
                }
                Ok(Step::Receive(_)) => {}
                Ok(Step::Done(_)) | Err(_) => self.client.handle_eof(),
            }
        }
        None
    }

    /// Takes up to so many steps.
    pub fn advance(&mut self, steps: usize) -> Option<Result<Report>> {
        (0..steps).find_map(|_| self.step())
    }

    /// Takes all the steps that are left.
    ///
    /// # Errors
    ///
    /// The client's error.
    pub fn finish(mut self) -> Result<Report> {
        self.advance(1_000_000).expect("the two sides wait for each other")
    }
}
