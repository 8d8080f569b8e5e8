//! A port that outlives the server behind it, and a link that can be cut.

use std::io::{self, Read};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

pub(super) struct Link {
    /// Without one, every connection is closed at once.
    pub(super) target: Option<SocketAddr>,
    /// Whether a third of the connections are cut at a random byte.
    pub(super) is_flaky: bool,
    pub(super) cuts: u32,
    random: fastrand::Rng,
}

pub(super) struct Proxy {
    address: SocketAddr,
    link: Arc<Mutex<Link>>,
}

impl Proxy {
    pub(super) fn new(seed: u64) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let random = fastrand::Rng::with_seed(seed);
        let link = Arc::new(Mutex::new(Link { target: None, is_flaky: false, cuts: 0, random }));
        let proxy = Self { address: listener.local_addr().unwrap(), link: Arc::clone(&link) };
        thread::spawn(move || listener.incoming().flatten().for_each(|client| join(client, &link)));
        proxy
    }

    pub(super) fn peer(&self) -> String {
        format!("tcp://{}", self.address)
    }

    pub(super) fn link(&self) -> MutexGuard<'_, Link> {
        self.link.lock().unwrap()
    }
}

fn join(client: TcpStream, shared: &Arc<Mutex<Link>>) {
    let mut link = shared.lock().unwrap();
    let Some(Ok(server)) = link.target.map(TcpStream::connect) else { return };
    let is_doomed = link.is_flaky && link.random.u8(..3) == 0;
    for (from, to) in [(&client, &server), (&server, &client)] {
        let budget = if is_doomed { link.random.u64(..8000) } else { u64::MAX };
        let (from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        let shared = Arc::clone(shared);
        thread::spawn(move || {
            let _ = to.set_nodelay(true);
            if io::copy(&mut (&from).take(budget), &mut to).is_ok_and(|bytes| bytes == budget) {
                shared.lock().unwrap().cuts += 1;
                let _ = from.shutdown(Shutdown::Both);
            }
            let _ = to.shutdown(Shutdown::Write);
        });
    }
}
