//! Peers that do not match, say nothing, speak something else, or whose bytes are damaged.

use std::io::Write;
use std::time::Duration;

use driftless::{
    Error, Mode, Replica, Report, Result, ServeOptions, Served, Session, Settings, Step,
};
use driftless_tests::{assert_clean, contents, in_memory, socket_pair, sync_over_socket};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::both;
use crate::node::Node;

/// Gives a session all that its peer says, with the stream left open. `None` if it waits for more.
fn hear<T>(mut session: Session<T>, bytes: &[u8]) -> Option<Result<T>> {
    session.handle_input(bytes);
    loop {
        match session.step() {
            Ok(Step::Send(_)) => {}
            Ok(Step::Receive(_)) => return None,
            Ok(Step::Done(outcome)) => return Some(Ok(outcome)),
            Err(error) => return Some(Err(error)),
        }
    }
}

fn client(replica: &Replica) -> Session<Report> {
    Session::sync(replica, &both())
}

fn server(replica: &Replica) -> Session<Served> {
    Session::serve(replica, &ServeOptions::default())
}

/// All that the client says in a sync, and all that the server does.
fn transcript(a: &Node, b: &Node) -> [Vec<u8>; 2] {
    let (mut client, mut server, mut said) =
        (client(&a.replica), server(&b.replica), [vec![], vec![]]);
    loop {
        match client.step().unwrap() {
            Step::Send(bytes) => {
                server.handle_input(&bytes);
                said[0].extend(bytes);
            }
            Step::Receive(_) => {
                while let Step::Send(bytes) = server.step().unwrap() {
                    client.handle_input(&bytes);
                    said[1].extend(bytes);
                }
            }
            Step::Done(_) => return said,
        }
    }
}

#[test]
fn a_peer_with_another_mode_or_secret_gets_one_error_before_any_record_moves() {
    let secret = |text: &str| Settings::default().secret(text.as_bytes());
    let mismatches = [
        (Settings::default(), Settings::new(Mode::Content), "mode"),
        (Settings::default(), secret("one"), "secret"),
        (secret("one"), Settings::default(), "secret"),
        (secret("one"), secret("two"), "another secret"),
    ];
    for (names, (ours, theirs, word)) in
        mismatches.iter().flat_map(|case| [(&[][..], case), (&["earlier"][..], case)])
    {
        let (a, b) = (in_memory(), in_memory());
        names.iter().for_each(|name| a.collection(name).unwrap().put("ada", "1815").unwrap());
        a.create_collection("users", ours).unwrap().put("ada", "1815").unwrap();
        let users = b.create_collection("users", theirs).unwrap();
        let (report, served) = sync_over_socket((&a, &both()), (&b, &ServeOptions::default()));
        for error in [report.unwrap_err(), served.unwrap_err()].map(|error| error.to_string()) {
            assert!(error.contains("\"users\"") && error.contains(word), "{error}");
        }
        assert!(contents(&users).is_empty() && b.collections().unwrap().len() == 1);
    }
}

#[test]
fn a_peer_with_another_protocol_version_is_named_and_told_ours() {
    let replica = in_memory();
    let mut session = server(&replica);
    session.handle_input(b"driftless?\x63\0");
    assert!(matches!(session.step(), Ok(Step::Send(ours)) if ours.starts_with(b"driftless!")));
    let heard = hear(client(&replica), b"driftless!\x63\0").unwrap();
    for error in [session.step().unwrap_err(), heard.unwrap_err()] {
        assert!(matches!(error, Error::ProtocolVersion { peer: 99, .. }), "{error}");
    }
}

#[test]
fn a_stream_that_is_not_driftless_is_recognised_at_once_and_shown() {
    let replica = in_memory();
    let openings: [(&[u8], &str); 4] = [
        (b"GET / HTTP/1.1\r\n", "GET / HTTP/1.1\\r\\n"),
        (b"SSH-2.0", "SSH-2.0"),
        (b"\x1b[2J", "\\x1b[2J"),
        (b"x", "x"),
    ];
    for (bytes, shown) in openings {
        let (mut near, far) = socket_pair();
        near.write_all(bytes).unwrap();
        let served = replica.serve(far, &ServeOptions::default());
        for error in [served.unwrap_err(), hear(client(&replica), bytes).unwrap().unwrap_err()] {
            assert!(
                matches!(&error, Error::NotDriftless { began, .. } if began == shown),
                "{error}"
            );
        }
    }
    let [hello, _] = transcript(&Node::new(), &Node::new());
    let echoed = hear(client(&replica), &hello);
    assert!(matches!(echoed, Some(Err(Error::NotDriftless { .. }))));
}

#[test]
fn a_silent_peer_times_out_and_one_that_leaves_hangs_up() {
    let replica = in_memory();
    for said in [&b""[..], b"driftl"] {
        let [(mut server, to_server), (mut client, to_client)] = [socket_pair(), socket_pair()];
        for (peer, stream) in [(&mut server, &to_server), (&mut client, &to_client)] {
            peer.write_all(said).unwrap();
            stream.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        }
        assert!(matches!(replica.sync(to_server, &both()), Err(Error::TimedOut)));
        assert!(matches!(replica.serve(to_client, &ServeOptions::default()), Err(Error::TimedOut)));
    }
    let (stream, peer) = socket_pair();
    drop(peer);
    assert!(matches!(replica.sync(stream, &both()), Err(Error::HungUp)));
}

#[test]
fn a_frame_that_claims_too_much_is_refused_before_its_body_comes() {
    let refusal = hear(server(&in_memory()), b"driftless?\x01\0\xff\xff\xff\0\0\0\0\0");
    let error = refusal.expect("it waits for the body").unwrap_err();
    assert!(error.to_string().contains("16777215 bytes"), "{error}");
}

#[test]
fn a_value_that_claims_too_much_is_refused_before_it_comes() {
    let (a, b) = (Node::new(), Node::new());
    a.users.put("ada", "12345678").unwrap();
    let disk = b.backup();
    let [mut said, _] = transcript(&a, &b);
    // The same number of bytes now claims a length of 2^56, in a frame with a sound checksum.
    let at = said.windows(9).position(|bytes| bytes == b"\x0812345678").unwrap();
    said[at..at + 9].copy_from_slice(b"\x80\x80\x80\x80\x80\x80\x80\x80\x01");
    let mut frames = &mut said[12..];
    while let [x, y, z, ..] = *frames {
        let frame = frames.split_off_mut(..8 + u32::from_le_bytes([x, y, z, 0]) as usize).unwrap();
        let checksum = xxh3_64_with_seed(&frame[8..], xxh3_64(&frame[..4])) as u32;
        frame[4..8].copy_from_slice(&checksum.to_le_bytes());
    }
    let error = hear(server(&b.start_from(disk).replica), &said).unwrap().unwrap_err();
    assert!(error.to_string().contains(&format!("a value of {} bytes", 1_u64 << 56)), "{error}");
}

#[test]
fn a_bit_that_flips_on_the_way_never_reaches_the_data() {
    let [a, b] = Node::cluster(0..5);
    a.fill(10..13);
    b.fill(20..23);
    let disks = [a.backup(), b.backup()];
    let said = transcript(&a, &b);
    let truth = contents(&a.users);
    for (speaker, said) in said.iter().enumerate() {
        for at in 0..said.len() {
            let (listener, mut bytes) = (a.start_from(disks[1 - speaker].image(0)), said.clone());
            bytes[at] ^= 1 << (at % 8);
            let failed = match speaker {
                0 => hear(server(&listener.replica), &bytes).is_none_or(|end| end.is_err()),
                _ => hear(client(&listener.replica), &bytes).is_none_or(|end| end.is_err()),
            };
            assert!(failed, "a flip in byte {at} went unnoticed");
            assert!(contents(&listener.users).iter().all(|(key, value)| truth[key] == *value));
            if at % 16 == 0 {
                assert_clean(&listener.users);
            }
        }
    }
}
