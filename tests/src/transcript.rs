//! All that the two sides of a sync said.

use driftless::{Replica, ServeOptions, Session, Step, Strategy, SyncOptions};

/// The bytes of one conversation.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Transcript {
    /// From the side that started it.
    pub client: Vec<u8>,
    /// From the side that answered.
    pub server: Vec<u8>,
}

impl Transcript {
    /// The planner's own choice, and each strategy forced, under the names of their samples.
    pub fn cases() -> impl Iterator<Item = (String, SyncOptions)> {
        let forced = |&strategy: &Strategy| {
            (strategy.to_string(), SyncOptions::default().strategy(strategy))
        };
        Strategy::ALL.iter().map(forced).chain([("auto".to_owned(), SyncOptions::default())])
    }

    /// Runs a sync, and keeps its bytes.
    pub fn record(a: &Replica, b: &Replica, options: &SyncOptions) -> Self {
        let (mut client, mut server) =
            (Session::sync(a, options), Session::serve(b, &ServeOptions::default()));
        let mut transcript = Self::default();
        loop {
            match client.step().unwrap() {
                Step::Send(bytes) => {
                    server.handle_input(&bytes);
                    transcript.client.extend(bytes);
                }
                Step::Receive(_) => {
                    let Step::Send(bytes) = server.step().unwrap() else {
                        panic!("both sides wait")
                    };
                    client.handle_input(&bytes);
                    transcript.server.extend(bytes);
                }
                Step::Done(_) => return transcript,
            }
        }
    }

    /// Runs one side against what the other once said, and gives what it says now.
    pub fn replay<T>(mut session: Session<T>, heard: &[u8]) -> (T, Vec<u8>) {
        session.handle_input(heard);
        session.handle_eof();
        let mut said = Vec::new();
        loop {
            match session.step().unwrap() {
                Step::Send(bytes) => said.extend(bytes),
                Step::Receive(_) => unreachable!("the input has ended"),
                Step::Done(outcome) => return (outcome, said),
            }
        }
    }
}
