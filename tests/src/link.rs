//! Syncs over a real socket.

use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use driftless::{Replica, Report, Result, ServeOptions, Served, SyncOptions};

/// Both ends of a connection on loopback. They time out, so that a deadlock fails the test.
pub fn socket_pair() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (far, _) = listener.accept().unwrap();
    for end in [&near, &far] {
        end.set_nodelay(true).unwrap();
        end.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        end.set_write_timeout(Some(Duration::from_secs(120))).unwrap();
    }
    (near, far)
}

/// Runs a sync from `client` to `server`, and gives how it ended on each side.
pub fn sync_over_socket(
    (client, options): (&Replica, &SyncOptions),
    (server, limits): (&Replica, &ServeOptions),
) -> (Result<Report>, Result<Served>) {
    let (near, far) = socket_pair();
    thread::scope(|scope| {
        let serving = scope.spawn(move || server.serve(far, limits));
        (client.sync(near, options), serving.join().unwrap())
    })
}
