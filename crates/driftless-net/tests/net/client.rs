//! Each way in which a connection fails is an error of its own kind.

use std::io::Write;
use std::time::Duration;

use driftless::{Deadline, SyncOptions};
use driftless_net::{ConnectOptions, Error, Peer, Stop};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use crate::support::{DEADLINE, replica, sync};

#[tokio::test]
async fn a_closed_port_and_a_silent_peer_are_told_apart() {
    let a = replica("a", 1);
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    let refused = sync(&a, address, ConnectOptions::default()).await;
    assert!(matches!(refused, Err(Error::Connect { .. })), "{refused:?}");

    let _listener = socket.listen(1).unwrap();
    let silent = sync(&a, address, ConnectOptions::default().timeout(Duration::from_secs(1))).await;
    assert!(matches!(silent, Err(Error::Replica(driftless::Error::TimedOut))), "{silent:?}");
}

#[tokio::test]
async fn a_deadline_ends_a_wait_that_the_timeout_would_allow() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (a, address) = (replica("a", 1), silent.local_addr().unwrap());
    let until = |deadline| ConnectOptions::default().timeout(Duration::MAX).deadline(deadline);
    let (soon, never) = (Deadline::after(Duration::from_millis(100)), Deadline::default());
    let cancel = async {
        let held = silent.accept().await;
        never.cancel();
        held
    };
    let (cancelled, _held) = tokio::join!(sync(&a, address, until(&never)), cancel);
    assert!(matches!(cancelled, Err(Error::Replica(driftless::Error::Cancelled))), "{cancelled:?}");
    let late = sync(&a, address, until(&soon)).await;
    assert!(matches!(late, Err(Error::Replica(driftless::Error::DeadlinePassed))), "{late:?}");
}

#[tokio::test]
async fn a_stop_or_dropping_the_future_cuts_a_sync_that_is_waiting() {
    for is_dropped in [false, true] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, stop) = (listener.local_addr().unwrap(), Stop::new());
        let connect = ConnectOptions::default().timeout(DEADLINE * 2).stop(stop.clone());
        let task = tokio::spawn(async move { sync(&replica("a", 1), address, connect).await });
        let (mut socket, _) = listener.accept().await.unwrap();
        socket.read_u8().await.unwrap();
        if is_dropped {
            task.abort();
        } else {
            stop.stop();
            assert!(matches!(task.await.unwrap(), Err(Error::Stopped)));
        }
        tokio::time::timeout(DEADLINE, socket.read_to_end(&mut Vec::new())).await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn a_failed_write_leaves_the_last_words_of_the_peer_to_be_read() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let peer = Peer::from(listener.local_addr().unwrap());
    let client = tokio::task::spawn_blocking(move || {
        let mut stream = peer.connect(&ConnectOptions::default()).unwrap();
        while stream.write_all(b"anyone?").is_ok() {}
        std::io::read_to_string(stream).unwrap()
    });
    listener.accept().await.unwrap().0.write_all(b"last words").await.unwrap();
    assert_eq!(client.await.unwrap(), "last words");
}

#[cfg(unix)]
#[test]
fn a_command_that_ends_gives_its_status_without_any_runtime() {
    let a = replica("a", 1);
    let stream =
        "exec:exit 7".parse::<Peer>().unwrap().connect(&ConnectOptions::default()).unwrap();
    let error = Error::from(a.sync(stream, &SyncOptions::default()).unwrap_err());
    assert!(
        matches!(&error, Error::Command { ending, .. } if ending.contains("status 7")),
        "{error}"
    );
}
