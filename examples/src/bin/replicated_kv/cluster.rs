//! Who is in the cluster. foca decides that, by gossip; driftless has no part in it.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use foca::{AccumulatingRuntime, Config, Foca, Identity, PeriodicParams, PostcardCodec};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use serde::{Deserialize, Serialize};

const TICK: Duration = Duration::from_millis(20);
const PROBE_PERIOD: Duration = Duration::from_millis(300);

/// A node, as the others know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Node {
    pub(crate) gossip: SocketAddr,
    /// Takes writes as they happen, in datagrams.
    pub(crate) updates: SocketAddr,
    /// Answers syncs.
    pub(crate) repair: SocketAddr,
    /// Rises when a node that was taken for dead rejoins.
    pub(crate) life: u64,
}

impl Identity for Node {
    type Addr = SocketAddr;

    fn renew(&self) -> Option<Self> {
        Some(Self { life: self.life + 1, ..*self })
    }

    fn addr(&self) -> SocketAddr {
        self.gossip
    }

    fn win_addr_conflict(&self, other: &Self) -> bool {
        self.life > other.life
    }
}

/// The other live nodes.
#[derive(Clone, Default)]
pub(crate) struct Cluster(Arc<Mutex<Vec<Node>>>);

impl Cluster {
    /// Joins through `seed`, the gossip address of any member.
    pub(crate) fn join(
        me: Node,
        socket: UdpSocket,
        seed: Option<SocketAddr>,
    ) -> std::io::Result<Self> {
        socket.set_read_timeout(Some(TICK))?;
        let cluster = Self::default();
        let shared = cluster.clone();
        thread::spawn(move || shared.gossip(me, &socket, seed));
        Ok(cluster)
    }

    pub(crate) fn peers(&self) -> Vec<Node> {
        self.0.lock().expect("no holder panics").clone()
    }

    /// Errors are ignored here: the protocol is made for lost and stray datagrams.
    fn gossip(&self, me: Node, socket: &UdpSocket, seed: Option<SocketAddr>) {
        let random = SmallRng::seed_from_u64(me.gossip.port().into());
        let mut foca = Foca::new(me, config(), random, PostcardCodec);
        let mut runtime = AccumulatingRuntime::new();
        let mut timers = Vec::new();
        let mut next_knock = Instant::now();
        let mut datagram = [0; 1500];
        loop {
            if let Ok(length) = socket.recv(&mut datagram) {
                foca.handle_data(&datagram[..length], &mut runtime).ok();
            }
            let now = Instant::now();
            if let Some(gossip) = seed.filter(|_| foca.num_members() == 0 && now >= next_knock) {
                foca.announce(Node { gossip, ..me }, &mut runtime).ok();
                next_knock = now + PROBE_PERIOD;
            }
            timers.sort();
            for (_, timer) in timers.extract_if(.., |(due, _)| *due <= now) {
                foca.handle_timer(timer, &mut runtime).ok();
            }

            while let Some((to, message)) = runtime.to_send() {
                socket.send_to(&message, to.gossip).ok();
            }
            while let Some((after, timer)) = runtime.to_schedule() {
                timers.push((now + after, timer));
            }
            while runtime.to_notify().is_some() {
                let peers = foca.iter_members().map(|member| *member.id()).collect();
                *self.0.lock().expect("no holder panics") = peers;
            }
        }
    }
}

fn config() -> Config {
    let simple = Config::simple();
    let now_and_then =
        PeriodicParams { frequency: PROBE_PERIOD * 3, num_members: simple.num_indirect_probes };
    Config {
        probe_period: PROBE_PERIOD,
        probe_rtt: PROBE_PERIOD / 2,
        suspect_to_down_after: PROBE_PERIOD * 4,
        // These let a node that was only slow find its way back.
        notify_down_members: true,
        periodic_announce: Some(now_and_then.clone()),
        periodic_announce_to_down_members: Some(now_and_then),
        ..simple
    }
}
