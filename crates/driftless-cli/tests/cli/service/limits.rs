//! A server outlives a shortage of descriptors.
#![cfg(target_os = "linux")]

use std::io::{self, Read};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, Sender};
use std::thread;

use super::daemon::Daemon;
use crate::support::{Sandbox, eventually, numbered};

/// A link for one connection, which passes on 100 kB, and the rest when it is opened.
struct Gated {
    peer: String,
    open: Sender<()>,
}

impl Gated {
    fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let peer = format!("tcp://{}", listener.local_addr().unwrap());
        let (open, opened) = mpsc::channel();
        thread::spawn(move || {
            let (client, server) = (listener.accept()?.0, TcpStream::connect(server)?);
            let (mut answers, mut asker) = (server.try_clone()?, client.try_clone()?);
            thread::spawn(move || {
                let _ = io::copy(&mut answers, &mut asker);
                asker.shutdown(Shutdown::Write)
            });
            io::copy(&mut (&client).take(100_000), &mut &server)?;
            let _ = opened.recv();
            io::copy(&mut &client, &mut &server)?;
            server.shutdown(Shutdown::Write)
        });
        Self { peer, open }
    }
}

/// Has a server with 64 descriptors take large values, for which an engine creates files, while 100
/// idle connections crowd each of its ports and commands crowd its directory.
fn outlives_a_crowd(engine: &str) {
    let here = &Sandbox::new();
    here.ok("init a");
    here.ok(&format!("init b --engine {engine}"));
    here.load("a", numbered("key", 6).map(|record| record + &"x".repeat(200_000)));
    let script = "ulimit -n 64; exec driftless serve b --listen 0 --metrics 0 --json";
    let mut server = Daemon::spawn(here.program("sh").args(["-c", script]));
    server.await_ready();
    server.logs("the limit on open files leaves room for 16 connections");

    // The sync stands still after its first bytes, until the crowd is there.
    let proxy = Gated::to(server.address());
    let sync = Daemon::start(here, &format!("sync a {}", proxy.peer));
    eventually("it has begun", || server.figure("driftless_syncs_running", &[]) == Some(1.0));
    let ports = (0..100).flat_map(|_| [server.address(), server.metrics_address()]);
    let idle: Vec<_> = ports.map(|port| TcpStream::connect(port).unwrap()).collect();
    proxy.open.send(()).unwrap();
    thread::scope(|scope| {
        for number in 0..8 {
            let line = format!("put b local{number} --value-file -");
            scope.spawn(move || here.feed(&line, "x".repeat(200_000)).exits(0));
        }
    });
    sync.exits(0);
    drop(idle);

    here.ok(&format!("sync a {}", server.peer()));
    server.stop_by(here, "TERM");
    assert_eq!(here.records("b").len(), 14);
    here.ok("verify b");
}

#[test]
fn a_sled_server_outlives_a_lack_of_descriptors() {
    outlives_a_crowd("sled");
}

#[test]
#[cfg(feature = "rocksdb")]
fn a_rocksdb_server_outlives_a_lack_of_descriptors() {
    outlives_a_crowd("rocksdb");
}
