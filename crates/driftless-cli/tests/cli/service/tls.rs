//! Who may connect, and what the others are told.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::daemon::{Daemon, read_all};
use crate::support::{Sandbox, eventually};

/// B is served over TLS. Each side has a record that the other lacks.
fn guarded(flags: &str) -> (Sandbox, Daemon) {
    let here = Sandbox::with_pair("versioned");
    here.ok("keygen certs a b");
    here.ok("put a planted 1");
    here.ok("put b private 2");
    let server = Daemon::serve(&here, &format!("b --tls certs/b {flags}"));
    (here, server)
}

/// Checks that nothing has moved so far, and that a trusted peer is still answered.
#[track_caller]
fn only_a_trusted_peer_gets_through(here: &Sandbox, server: &Daemon) {
    here.ok(&format!("sync a {} --tls certs/a --json", server.peer()))
        .has(json!({"in_sync": true, "only_a": 1, "only_b": 1}));
}

#[test]
fn a_certificate_from_another_ca_learns_nothing_and_changes_nothing() {
    let (here, server) = guarded("");
    here.ok("keygen others a");
    let peer = server.peer();
    for command in ["sync", "diff", "estimate"] {
        here.fails(
            &format!("{command} a {peer} --tls others/a"),
            &["not signed by the CA trusted here"],
        );
        let files = "--tls-ca certs/ca.pem --tls-cert others/a.pem --tls-key others/a.key";
        here.fails(&format!("{command} a {peer} {files}"), &["does not trust the CA"]);
    }
    server.logs("not signed by the CA trusted here");
    here.fails(&format!("sync a {peer} --tls certs/a --tls-name c"), &["not for the name \"c\""]);
    only_a_trusted_peer_gets_through(&here, &server);
}

#[test]
fn an_expired_certificate_is_named_on_both_sides() {
    let (here, server) = guarded("");
    here.ok("keygen certs old --valid-for 1s");
    let with_old = |command| here.run(&format!("{command} a {} --tls certs/old", server.peer()));
    eventually("it has expired", || with_old("diff").output.status.code() == Some(2));
    let error = with_old("sync").exits(2).stderr();
    assert!(error.contains("the peer says that our certificate has expired"), "{error}");
    server.logs("the peer's certificate has expired");
    only_a_trusted_peer_gets_through(&here, &server);

    here.ok("init c");
    let expired = Daemon::serve(&here, "c --tls certs/old");
    expired.logs("this certificate has expired");
    here.fails(
        &format!("sync a {} --tls certs/a", expired.peer()),
        &["the peer's certificate has expired"],
    );
}

#[test]
fn plain_text_and_tls_each_say_that_they_met_the_other() {
    let (here, server) = guarded("");
    here.fails(&format!("sync a {}", server.peer()), &["this port needs TLS"]);
    server.logs("the peer sent plain text");
    only_a_trusted_peer_gets_through(&here, &server);

    here.ok("init c");
    let plain = Daemon::serve(&here, "c");
    here.fails(&format!("sync a {} --tls certs/a", plain.peer()), &["check that it serves TLS"]);
    assert!(here.records("c").is_empty());
}

#[test]
fn clients_that_stall_before_their_handshake_hold_up_nobody() {
    // Only a peer that wants their place can end them within the test's time.
    let (here, server) = guarded("--max-connections 2 --stall-timeout 1h --idle-timeout 1h");
    let connect = || TcpStream::connect(server.address()).unwrap();
    let (mut silent, mut halfway) = (connect(), connect());
    halfway.write_all(b"\x16\x03\x01").unwrap();
    let _more = [connect(), connect()];
    only_a_trusted_peer_gets_through(&here, &server);
    let told = read_all(&mut silent);
    assert!(told.starts_with("refused by driftless: the connection stalled"), "{told}");
    assert_eq!(read_all(&mut halfway), "");
    server.logs("the connection stalled");
}

#[test]
fn keys_are_for_their_owner_alone_and_are_never_shown_or_overwritten() {
    let (here, server) = guarded("");
    let read = |name| fs::read_to_string(here.path(name)).unwrap();
    let before = here.files("certs");
    here.fails("keygen certs c a", &["a.pem", "exists"]);
    here.fails("keygen certs ../c", &["neither a host name"]);
    here.fails("keygen certs ca", &["CA's own"]);
    assert!(here.files("certs") == before);
    for key in ["certs/ca.key", "certs/a.key"] {
        assert_eq!(here.path(key).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    here.write("torn.key", read("certs/a.key").replace("-----END", "!"));
    let files = "--tls-ca certs/ca.pem --tls-cert certs/a.pem --tls-key";
    let sync = |key| {
        let line = format!("sync a {} {files} {key}", server.peer());
        here.command(&line).env("DRIFTLESS_LOG", "trace").output().unwrap().stderr
    };
    let said = ["torn.key", "certs/b.key", "certs/a.key"].map(sync).concat();
    let said = String::from_utf8(said).unwrap() + &server.log();
    assert!(said.contains("no unencrypted private key") && said.contains("is not the key of"));
    for key in [read("certs/a.key"), read("certs/b.key")] {
        assert!(!said.contains(key.lines().nth(2).unwrap()), "{said}");
    }
}
