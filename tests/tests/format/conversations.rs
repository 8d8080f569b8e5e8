//! Each side, against what the other said in a recorded conversation.

use std::fs;

use driftless::{Replica, ServeOptions, Status};
use driftless_tests::{Transcript, sample};

/// The empty frame with which a client offers revision 2, after its preamble.
const OFFER: std::ops::Range<usize> = 12..20;

/// Each of `names` in each folder.
fn each(names: &[&'static str]) -> impl Iterator<Item = (&'static str, &'static str)> {
    crate::FOLDERS.into_iter().flat_map(|folder| names.iter().map(move |&name| (folder, name)))
}

fn recorded(folder: &str, name: &str) -> Transcript {
    let read =
        |side| fs::read(crate::sample(folder, &format!("conversations/{name}.{side}"))).unwrap();
    Transcript { client: read("client"), server: read("server") }
}

fn statuses(replica: &Replica) -> Vec<Status> {
    replica.collections().unwrap().iter().map(|collection| collection.status().unwrap()).collect()
}

/// What the client and the server hold after the same conversation, held afresh.
fn outcome(name: &str) -> [Vec<Status>; 2] {
    let [a, b] = sample::drifted();
    Transcript::record(&b, |stream| sample::converse(name, &a, stream));
    [statuses(&a), statuses(&b)]
}

#[test]
fn a_server_answers_a_recorded_client_as_it_did() {
    for (folder, name) in each(&sample::CONVERSATIONS) {
        let ([_, b], recorded) = (sample::drifted(), recorded(folder, name));
        let said = Transcript::replay(&recorded.client, |stream| {
            b.serve(stream, &ServeOptions::default()).unwrap();
        });
        assert!(said == recorded.server, "{name}");
        assert_eq!(statuses(&b), outcome(name)[1], "{name}");
    }
}

/// In the other conversations, the planner is free to choose the sizes of its sketches.
#[test]
fn a_client_understands_a_recorded_server() {
    for (folder, name) in each(&["probe", "merkle", "ids", "stream", "profile", "presence"]) {
        let ([a, _], recorded) = (sample::drifted(), recorded(folder, name));
        let mut said =
            Transcript::replay(&recorded.server, |stream| sample::converse(name, &a, stream));
        if folder == "v1" {
            // Release 1 passes over the offer, and must hear nothing else that is new.
            assert_eq!(said.drain(OFFER).as_slice()[..4], [0; 4]);
        }
        assert!(said == recorded.client, "{name}");
        assert_eq!(statuses(&a), outcome(name)[0], "{name}");
    }
}
