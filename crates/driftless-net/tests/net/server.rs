//! A server inside a host.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, SystemTime};

use driftless::backend::MemoryBackend;
use driftless::{Replica, ReplicaOptions, Session, Step, SyncOptions};
use driftless_net::{
    ConnectOptions, Error, Job, JobOptions, Peer, RollingVerify, Server, ServerOptions, Stop,
};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::task::spawn_blocking;

use crate::support::{DEADLINE, eventually, records, replica, serve, sync};

#[tokio::test]
async fn the_engine_never_runs_on_the_runtime_and_is_let_go_at_the_stop() {
    // The replica reads its clock in every sync, and drops it when it closes.
    let threads = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&threads);
    let options = ReplicaOptions::default().clock(move || {
        seen.lock().unwrap().push(thread::current().id());
        SystemTime::now()
    });
    let open = move || Replica::open_with(MemoryBackend::new(), options).unwrap();
    let host = spawn_blocking(open).await.unwrap();

    let (caller, called, stop) = (replica("caller", 50), replica("called", 50), Stop::new());
    let peer = Peer::from(serve(&called, ServerOptions::default()).await);
    let server = Server::bind(host.clone(), "127.0.0.1:0", ServerOptions::default()).await.unwrap();
    let address = server.local_addr();
    let job =
        Job::new(host.clone(), [peer], JobOptions::default().interval(Duration::from_millis(20)));
    let drive = async {
        sync(&caller, address, ConnectOptions::default()).await.unwrap();
        eventually("the job passes the records on", || records(&called) == 100).await;
        let idle = TcpStream::connect(address).await.unwrap();
        stop.stop();
        idle
    };
    let verify = RollingVerify::new(host).run(stop.clone());
    let (.., mut idle) =
        tokio::join!(server.run(stop.clone()), job.run(stop.clone()), verify, drive);

    assert!(!matches!(idle.read(&mut [0]).await, Ok(1)), "the stop closes every connection");
    assert_eq!(Arc::strong_count(&threads), 1, "the replica is still open");
    let threads = threads.lock().unwrap();
    assert!(!threads.is_empty() && !threads.contains(&thread::current().id()));
}

#[tokio::test]
async fn one_connection_carries_one_request_after_another() {
    let (a, b) = (replica("a", 20), replica("b", 30));
    let peer = Peer::from(serve(&b, ServerOptions::default().max_syncs(1)).await);
    let client = spawn_blocking(move || {
        let mut stream = peer.connect(&ConnectOptions::default()).unwrap();
        [(); 2].map(|()| a.sync(&mut stream, &SyncOptions::default()).unwrap().repaired())
    });
    assert_eq!(client.await.unwrap(), [50, 0]);
}

#[tokio::test]
async fn a_peer_that_finds_no_place_is_told_that_the_server_is_busy() {
    let b = replica("b", 500);
    let options = ServerOptions::default().max_syncs(1).stall_timeout(DEADLINE);
    let address = serve(&b, options.idle_timeout(Duration::from_secs(2))).await;
    let (placed, has_place) = tokio::sync::oneshot::channel();
    let (_leave, left) = std::sync::mpsc::channel::<()>();
    // It answers with one byte now and then, which is never silence.
    spawn_blocking(move || {
        let mut stream = std::net::TcpStream::connect(address).unwrap();
        let mut session = Session::sync(&replica("slow", 500), &SyncOptions::default());
        let Step::Send(hello) = session.step().unwrap() else { panic!("a sync begins by sending") };
        stream.write_all(&hello).unwrap();
        stream.read_exact(&mut [0]).unwrap();
        placed.send(()).unwrap();
        let long_frame = [0xff, 0xff].into_iter().chain(std::iter::repeat(0));
        for byte in long_frame {
            let is_over = left.recv_timeout(Duration::from_millis(20))
                == Err(std::sync::mpsc::RecvTimeoutError::Disconnected);
            if is_over || stream.write_all(&[byte]).is_err() {
                break;
            }
        }
    });
    has_place.await.unwrap();
    let turned_away = sync(&replica("a", 1), address, ConnectOptions::default()).await;
    assert!(
        matches!(&turned_away, Err(Error::Refused { reason, .. }) if reason.starts_with("too busy")),
        "{turned_away:?}"
    );
}
