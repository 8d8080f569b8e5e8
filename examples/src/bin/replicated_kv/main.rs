//! One node of a replicated key-value store, on loopback.
//!
//! ```text
//! replicated_kv sled:DIR|rocksdb:DIR [ADDRESS OF ANY RUNNING NODE]
//! ```
//!
//! It prints its own address, and then answers each line of standard input with one line:
//! `put KEY VALUE`, `get KEY`, `delete KEY` or `status`. Start three, kill one, write to the
//! others, and start it again.
//!
//! foca finds the other nodes ([`cluster`]), each write goes to them in a datagram that may be
//! lost, and driftless repairs whatever that misses ([`store`]).

mod cluster;
mod store;

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::process::ExitCode;

use cluster::{Cluster, Node};
use driftless_examples::Result;
use store::Store;

const ANY_PORT: &str = "127.0.0.1:0";

fn main() -> ExitCode {
    driftless_examples::run(|arguments| match *arguments {
        [database] => run(database, None),
        [database, seed] => run(database, Some(driftless_examples::address(seed)?)),
        _ => Err("usage: replicated_kv sled:DIR|rocksdb:DIR [ADDRESS]".into()),
    })
}

fn run(database: &str, seed: Option<SocketAddr>) -> Result<()> {
    let replica = driftless_examples::open(database)?;
    let (gossip, updates) = (UdpSocket::bind(ANY_PORT)?, UdpSocket::bind(ANY_PORT)?);
    let repair = TcpListener::bind(ANY_PORT)?;
    let me = Node {
        gossip: gossip.local_addr()?,
        updates: updates.local_addr()?,
        repair: repair.local_addr()?,
        life: 0,
    };
    let store = Store::start(&replica, Cluster::join(me, gossip, seed)?, updates, repair)?;

    let mut out = io::stdout();
    writeln!(out, "{}", me.gossip)?;
    for line in io::stdin().lines() {
        let answer = obey(&store, &line?).unwrap_or_else(|error| format!("error: {error}"));
        writeln!(out, "{answer}")?;
    }
    Ok(replica.close()?)
}

fn obey(store: &Store, line: &str) -> Result<String> {
    match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
        ["put", key, value] => store.write(key, Some(value)).map(|()| "ok".into()),
        ["delete", key] => store.write(key, None).map(|()| "ok".into()),
        ["get", key] => Ok(store.get(key)?.map_or("absent".into(), |value| format!("{value:?}"))),
        ["status"] => store.status(),
        _ => Err("say put KEY VALUE, get KEY, delete KEY or status".into()),
    }
}
