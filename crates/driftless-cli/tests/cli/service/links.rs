//! A timeout measures silence, not slowness.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use super::daemon::Daemon;
use crate::support::{Sandbox, filler, numbered};

/// The records take four seconds to cross a link, which is twice each timeout.
const RECORDS: usize = 400;
const BYTES_A_SECOND: f64 = 100_000.0;
const TIMEOUT: &str = "2s";

/// Takes all that comes at once, as ssh or a proxy does, and delivers it slowly.
fn trickle<W: Write + Send + 'static>(
    mut from: impl Read + Send + 'static,
    mut to: W,
    close: fn(W),
) {
    let (sender, chunks) = mpsc::channel();
    thread::spawn(move || {
        let mut chunk = [0; 4096];
        while let Ok(length @ 1..) = from.read(&mut chunk) {
            let _ = sender.send(chunk[..length].to_vec());
        }
    });
    thread::spawn(move || {
        for chunk in chunks {
            let _ = to.write_all(&chunk);
            thread::sleep(Duration::from_secs_f64(chunk.len() as f64 / BYTES_A_SECOND));
        }
        close(to);
    });
}

/// A peer that leads to `server` through a slow link, once.
fn slow_port(server: SocketAddr) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let peer = format!("tcp://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        let (client, server) = (listener.accept().unwrap().0, TcpStream::connect(server).unwrap());
        for (from, to) in [(&client, &server), (&server, &client)] {
            let close = |to: TcpStream| drop(to.shutdown(Shutdown::Write));
            trickle(from.try_clone().unwrap(), to.try_clone().unwrap(), close);
        }
    });
    peer
}

/// A peer that leads to `serve DIR --stdio` through a slow link, once.
fn slow_command(here: &Sandbox, dir: &str) -> String {
    here.shell("mkfifo asked passed answered returned").exits(0);
    for (from, to) in [("asked", "passed"), ("answered", "returned")] {
        let (from, to) = (here.path(from), here.path(to));
        thread::spawn(move || trickle(File::open(from).unwrap(), File::create(to).unwrap(), drop));
    }
    let serve = format!("driftless serve {dir} --stdio --idle-timeout {TIMEOUT} <passed >answered");
    format!("'exec:{serve} & cat returned & cat >asked; wait'")
}

#[test]
fn a_slow_buffered_link_does_not_time_out() {
    type Route = fn(&Sandbox, &dyn Fn(&str));
    fn serve(here: &Sandbox, flags: &str) -> Daemon {
        Daemon::serve(here, &format!("{flags} --idle-timeout {TIMEOUT}"))
    }
    let routes: [Route; 7] = [
        |here, sync| sync(&format!("full {}", slow_command(here, "empty"))),
        |here, sync| sync(&format!("empty {}", slow_command(here, "full"))),
        |here, sync| {
            let server = serve(here, "empty");
            sync(&format!("full {}", slow_port(server.address())));
        },
        |here, sync| {
            let server = serve(here, "full");
            sync(&format!("empty {}", slow_port(server.address())));
        },
        |here, sync| {
            here.ok("keygen certs localhost");
            let server = serve(here, "empty --tls certs/localhost");
            sync(&format!("full {} --tls certs/localhost", slow_port(server.address())));
        },
        |here, sync| {
            let _holder = serve(here, "empty");
            sync(&format!("full {}", slow_command(here, "empty")));
        },
        |here, sync| {
            let (full, empty) = (serve(here, "full"), serve(here, "empty"));
            sync(&format!("{} {}", full.peer(), slow_port(empty.address())));
        },
    ];
    let prepare = || {
        let here = Sandbox::new();
        here.ok("init full");
        here.ok("init empty");
        here.load("full", numbered("key", RECORDS).map(|record| record + &filler(1000)));
        here
    };
    thread::scope(|scope| {
        for route in routes {
            scope.spawn(move || {
                let here = prepare();
                route(&here, &|peers| drop(here.ok(&format!("sync {peers} --timeout {TIMEOUT}"))));
                assert_eq!(here.records("empty").len(), RECORDS);
            });
        }
    });
}
