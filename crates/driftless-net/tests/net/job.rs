//! The order in which the job visits its peers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use driftless::{Direction, SyncOptions};
use driftless_net::{ConnectOptions, Job, JobOptions, Peer, ServerOptions, Stop};
use tokio::net::TcpListener;

use crate::support::{DEADLINE, eventually, records, replica, serve};

#[tokio::test]
async fn the_most_different_peer_comes_first_and_none_is_left_out() {
    let mut peers = Vec::new();
    for (prefix, count) in [("small", 10), ("large", 3000), ("tiny", 1), ("medium", 300)] {
        peers.push(Peer::from(serve(&replica(prefix, count), ServerOptions::default()).await));
    }
    let order = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&order);
    let sync = SyncOptions::default().direction(Direction::Pull).on_notice(move |notice| {
        let mut seen = seen.lock().unwrap();
        if !seen.contains(&notice.key()[0]) {
            seen.push(notice.key()[0]);
        }
    });
    let host = replica("", 0);
    let options = JobOptions::default().interval(DEADLINE * 2).sync(sync);
    tokio::spawn(Job::new(host.clone(), peers, options).run(Stop::new()));
    eventually("one round visits all", || records(&host) == 3311).await;
    assert_eq!(*order.lock().unwrap(), b"lmst");
}

#[tokio::test]
async fn a_peer_that_hangs_does_not_hold_up_the_others() {
    let hung = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (host, live) = (replica("", 0), replica("live", 1));
    let peers = [hung.local_addr().unwrap(), serve(&live, ServerOptions::default()).await];
    let connect = ConnectOptions::default().timeout(DEADLINE * 2);
    let options = JobOptions::default().interval(Duration::from_millis(10)).connect(connect);
    let stop = Stop::new();
    let job =
        tokio::spawn(Job::new(host.clone(), peers.map(Peer::from), options).run(stop.clone()));
    for expected in 1..4 {
        eventually("another round has run", || records(&host) == expected).await;
        live.collection("users").unwrap().put(format!("more{expected}"), "value").unwrap();
    }
    stop.stop();
    tokio::time::timeout(DEADLINE, job).await.unwrap().unwrap();
}
