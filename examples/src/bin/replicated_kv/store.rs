//! The data: written here, passed on without a guarantee, and repaired by driftless.

use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, SystemTime};

use driftless::{Collection, Mode, Replica, ServeOptions, Settings, SyncOptions, Version, Written};
use driftless_examples::{Result, with_timeouts};
use serde::{Deserialize, Serialize};

use crate::cluster::{Cluster, Node};

/// Equal replicas settle a sync in one short round trip, so it can be frequent.
const REPAIR_PERIOD: Duration = Duration::from_millis(500);

/// A write travels with its version. So every node stores the same record, and a sync finds no
/// difference in it.
#[derive(Serialize, Deserialize)]
struct Update<'a> {
    key: &'a str,
    value: Option<&'a str>,
    version: u64,
}

pub(crate) struct Store {
    replica: Replica,
    records: Collection,
    cluster: Cluster,
    updates: UdpSocket,
    /// The records that came in a datagram.
    received: AtomicU64,
    /// The records that came by a sync.
    repaired: AtomicU64,
}

impl Store {
    pub(crate) fn start(
        replica: &Replica,
        cluster: Cluster,
        updates: UdpSocket,
        repair: TcpListener,
    ) -> Result<Arc<Self>> {
        let store = Arc::new(Self {
            replica: replica.clone(),
            records: replica.create_collection("records", &Settings::new(Mode::CallerVersioned))?,
            cluster,
            updates,
            received: AtomicU64::new(0),
            repaired: AtomicU64::new(0),
        });
        let [receiver, server, repairer] = [(); 3].map(|()| Arc::clone(&store));
        thread::spawn(move || receiver.receive_updates());
        thread::spawn(move || driftless_examples::accept(&repair, |stream| server.serve(stream)));
        thread::spawn(move || repairer.repair_for_ever());
        Ok(store)
    }

    pub(crate) fn get(&self, key: &str) -> Result<Option<String>> {
        Ok(self.records.get(key)?.map(String::from_utf8).transpose()?)
    }

    pub(crate) fn write(&self, key: &str, value: Option<&str>) -> Result<()> {
        // Above what the key holds, even if a node with a faster clock wrote that.
        let held = self.records.version(key)?.unwrap_or(Version::ZERO);
        let version = Version::at(SystemTime::now()).get().max(held.get() + 1);
        let update = Update { key, value, version };
        self.apply(&update)?;
        let datagram = postcard::to_stdvec(&update)?;
        for peer in self.cluster.peers() {
            // If it is lost or too long, the next sync brings it.
            self.updates.send_to(&datagram, peer.updates).ok();
        }
        Ok(())
    }

    pub(crate) fn status(&self) -> Result<String> {
        let (status, peers) = (self.records.status()?, self.cluster.peers().len());
        let (records, root) = (status.records(), status.root());
        let (received, repaired) = (self.received.load(Relaxed), self.repaired.load(Relaxed));
        Ok(format!(
            "peers={peers} records={records} root={root} received={received} repaired={repaired}"
        ))
    }

    fn apply(&self, &Update { key, value, version }: &Update<'_>) -> Result<Written> {
        Ok(match value {
            Some(value) => self.records.put_at(key, value, Version::new(version))?,
            None => self.records.delete_at(key, Version::new(version))?,
        })
    }

    fn receive_updates(&self) {
        let mut datagram = vec![0; 1 << 16];
        let mut receive = || -> Result<Written> {
            let length = self.updates.recv(&mut datagram)?;
            self.apply(&postcard::from_bytes(&datagram[..length])?)
        };
        loop {
            match receive() {
                Ok(written) => {
                    _ = self.received.fetch_add((written == Written::Applied).into(), Relaxed)
                }
                Err(error) => eprintln!("an update was lost: {error}"),
            }
        }
    }

    fn serve(&self, stream: TcpStream) -> Result<()> {
        let served = self.replica.serve(stream, &ServeOptions::default())?;
        self.repaired.fetch_add(served.repaired(), Relaxed);
        Ok(())
    }

    fn repair_for_ever(&self) {
        loop {
            for peer in self.cluster.peers() {
                if let Err(error) = self.repair(peer) {
                    eprintln!("cannot sync with {}: {error}", peer.gossip);
                }
            }
            thread::sleep(REPAIR_PERIOD);
        }
    }

    fn repair(&self, peer: Node) -> Result<()> {
        let stream = with_timeouts(TcpStream::connect(peer.repair)?)?;
        let report = self.replica.sync(stream, &SyncOptions::default())?;
        self.repaired.fetch_add(report.pulled(), Relaxed);
        Ok(())
    }
}
