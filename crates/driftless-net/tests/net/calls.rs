//! A server that answers calls, and its caller.

use std::net::SocketAddr;

use driftless_net::{Caller, ConnectOptions, Error, Server, ServerOptions, Stop};
use tempfile::tempdir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinHandle;

use crate::support::{eventually, replica, serve};
use crate::tls::identity;

async fn reversing(
    address: &str,
    options: ServerOptions,
    stop: Stop,
) -> (SocketAddr, JoinHandle<()>) {
    let reverse = |message: Vec<u8>| async { message.into_iter().rev().collect() };
    let server = Server::for_calls(reverse, address, options).await.unwrap();
    (server.local_addr(), tokio::spawn(server.run(stop)))
}

#[tokio::test]
async fn calls_overlap_and_outlast_a_restart_of_their_server() {
    let (stop, caller) = (Stop::new(), Caller::default());
    // No other test's socket takes a port on this address meanwhile.
    let (address, server) = reversing("127.16.0.1:0", ServerOptions::default(), stop.clone()).await;
    let (address, long) = (address.to_string(), vec![7; 3 << 20]);
    let answers = tokio::try_join!(caller.call(&address, b""), caller.call(&address, &long));
    assert_eq!(answers.unwrap(), (Vec::new(), long));

    stop.stop();
    server.await.unwrap();
    reversing(&address, ServerOptions::default(), Stop::new()).await;
    // One turn of the runtime, in which it hears that the old connections have closed.
    let mut turns = 0..2;
    eventually("time passes", || turns.next().is_none()).await;
    assert_eq!(caller.call(&address, b"ada!").await.unwrap(), b"!ada");
}

#[tokio::test]
async fn only_a_certificate_from_the_same_authority_may_call() {
    let (ours, theirs) = (tempdir().unwrap(), tempdir().unwrap());
    let options = ServerOptions::default().security(identity(&ours, "b"));
    let address = reversing("127.0.0.1:0", options, Stop::new()).await.0.to_string();
    let with = async |options| Caller::new(options).call(&address, b"ab").await;
    let secured = |security| ConnectOptions::default().security(security);
    assert!(matches!(with(secured(identity(&theirs, "a"))).await, Err(Error::Tls { .. })));
    assert!(matches!(with(ConnectOptions::default()).await, Err(Error::Refused { .. })));
    assert_eq!(with(secured(identity(&ours, "a"))).await.unwrap(), b"ba");
}

#[tokio::test]
async fn what_is_no_call_gets_an_error_that_says_so() {
    let address = reversing("127.0.0.1:0", ServerOptions::default(), Stop::new()).await.0;
    for (sent, complaint) in
        [(&b"GET / HTTP/1.0"[..], "does not speak"), (b"dlc\x01\xff\xff\xff\xff", "over 256 MiB")]
    {
        let (mut stream, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
        stream.write_all(sent).await.unwrap();
        stream.read_to_string(&mut answer).await.unwrap();
        assert!(answer.contains(complaint), "{answer}");
    }
    let syncing = serve(&replica("a", 1), ServerOptions::default()).await.to_string();
    Caller::default().call(&syncing, b"a message for another kind of server").await.unwrap_err();
}
