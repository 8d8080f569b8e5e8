//! The example's nodes, with every byte between them counted.

use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use driftless_benches::Outcome;
use driftless_net::{Caller, Server, ServerOptions, Stop};
use driftless_openraft::{Agent, Event, StateMachine, Transport};
use openraft::BasicNode;
use raft_kv::{Kv, Node};

use crate::{BEHIND, Cluster, Wire, setup};

struct Counted(Caller, Arc<Wire>);

impl Transport<Kv> for Counted {
    async fn call(&self, id: &u64, node: &BasicNode, request: Vec<u8>) -> io::Result<Vec<u8>> {
        if *id == BEHIND && self.1.is_cut.load(SeqCst) {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let answer = self.0.call(&node.addr, &request).await?;
        self.1.bytes.fetch_add((request.len() + answer.len()) as u64, SeqCst);
        Ok(answer)
    }
}

/// Gives the leader's agent too.
pub(crate) async fn start(dir: &Path) -> Outcome<(Cluster<StateMachine<Kv>>, Agent<Kv>)> {
    let nodes = [(); 3].map(|()| Arc::new(OnceLock::<Node>::new()));
    let mut addresses = Vec::new();
    for node in nodes.clone() {
        let answer = move |request| node.wait().answer(request);
        let server = Server::for_calls(answer, "127.0.0.1:0", ServerOptions::default()).await?;
        addresses.push(server.local_addr().to_string());
        tokio::spawn(server.run(Stop::new()));
    }
    let (wire, (done, snapshots)) =
        (Arc::new(Wire::default()), tokio::sync::mpsc::unbounded_channel());
    // The founder comes last, so that the others are there to answer it.
    for id in [3, 2, 1] {
        let (mut setup, done) = (setup(id, dir, &addresses), done.clone());
        setup.options = setup.options.on_event(move |event| {
            if let Event::Installed(transfer) = event {
                assert!(transfer.is_confirmed, "{transfer}");
                done.send(transfer.elapsed).ok();
            }
        });
        let node = Node::start(setup, Counted(Caller::default(), Arc::clone(&wire))).await?;
        nodes[id as usize - 1].get_or_init(|| node);
    }
    let rafts = nodes.iter().map(|node| node.wait().raft.clone()).collect();
    Ok((Cluster { rafts, wire, snapshots }, nodes[0].wait().agent.clone()))
}
