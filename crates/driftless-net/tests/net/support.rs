//! Replicas in memory, and servers for them.

use std::net::SocketAddr;
use std::time::Duration;

use driftless::backend::MemoryBackend;
use driftless::{Replica, Report, SyncOptions};
use driftless_net::{ConnectOptions, Peer, Result, Server, ServerOptions, Stop};

/// Far longer than anything takes, even on a loaded machine.
pub(crate) const DEADLINE: Duration = Duration::from_secs(120);

/// A replica with `count` keys that begin with `prefix`.
pub(crate) fn replica(prefix: &str, count: u32) -> Replica {
    let replica = Replica::open(MemoryBackend::new()).unwrap();
    let users = replica.collection("users").unwrap();
    (0..count).for_each(|number| users.put(format!("{prefix}{number}"), "value").unwrap());
    replica
}

pub(crate) fn records(replica: &Replica) -> u64 {
    replica.collection("users").unwrap().status().unwrap().records()
}

/// Serves until the test's runtime ends.
pub(crate) async fn serve(replica: &Replica, options: ServerOptions) -> SocketAddr {
    let server = Server::bind(replica.clone(), "127.0.0.1:0", options).await.unwrap();
    let address = server.local_addr();
    tokio::spawn(server.run(Stop::new()));
    address
}

pub(crate) async fn sync(
    replica: &Replica,
    address: SocketAddr,
    connect: ConnectOptions,
) -> Result<Report> {
    Peer::from(address).sync(replica, &connect, &SyncOptions::default()).await
}

pub(crate) async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(DEADLINE, wait).await.expect(what);
}
