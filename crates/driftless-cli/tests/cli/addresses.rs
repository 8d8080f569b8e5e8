//! Addresses where a directory is due, and addresses that are mistyped.

use std::net::TcpListener;

use crate::bad_input::ON_A_REPLICA;
use crate::support::Sandbox;

/// A loopback port that the test holds, and to which nothing should connect.
fn unused_port() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

#[test]
fn init_refuses_an_address() {
    let (here, (_port, address)) = (Sandbox::new(), unused_port());
    let names = [
        format!("tcp://{address}"),
        format!("tcp:/{address}"),
        format!("http://{address}"),
        "'exec:driftless serve b --stdio'".into(),
        "localhost:/data".into(),
    ];
    for name in names {
        here.fails(&format!("init {name}"), &["looks like an address", "./"]);
        here.fails(&format!("keygen {name} localhost"), &["looks like an address"]);
    }
    assert!(here.files("").is_empty());
}

#[test]
fn a_directory_may_still_be_named_after_a_host() {
    let (here, (_port, address)) = (Sandbox::new(), unused_port());
    assert!(here.ok(&format!("init {address}")).stderr().contains("looks like an address"));
    assert_eq!(here.ok(&format!("put {address} k v")).stderr(), "");
    for name in ["./tcp:a", "backup-12:30"] {
        assert_eq!(here.ok(&format!("init {name}")).stderr(), "");
        here.ok(&format!("sync {address} {name}"));
        assert_eq!(here.records(name), ["k=v"]);
    }
}

#[test]
fn every_command_gives_advice_about_an_address_that_it_cannot_use() {
    let (here, (_port, address)) = (Sandbox::new(), unused_port());
    here.ok("init a");
    for line in ON_A_REPLICA.into_iter().chain(["diff a DIR", "adopt DIR", "detach DIR"]) {
        let fails = |name: &str, advice: &str| {
            let error = here.run(&line.replace("DIR", name)).fails(&[advice]).stderr();
            assert!(!error.contains("driftless init"), "{error}");
        };
        fails(&address, &format!("write tcp://{address}"));
        fails(&format!("tcp:/{address}"), "write tcp://HOST:PORT");
        fails("localhost:/data", "exec:ssh localhost driftless serve /data --stdio");
        if !["sync", "diff", "estimate"].iter().any(|command| line.starts_with(command)) {
            fails(&format!("tcp://{address}"), "only sync, diff, estimate and --peer take");
        }
    }
    assert_eq!(here.files("").len(), 1);
}
