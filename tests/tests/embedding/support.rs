//! Databases that driftless has not seen, and other things that these tests share.

use std::collections::BTreeMap;
use std::net::TcpStream;
use std::ops::{ControlFlow, Range};
use std::thread;

use driftless::backend::{Backend, KeyRange, Op};
use driftless::{Batch, Collection, Mode, RemoteCollection, Replica, ServeOptions, Settings};
use driftless::{Served, SyncOptions};
use driftless_tests::{Database, Engine, Node, assert_equal, key, socket_pair, value};

pub(crate) type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// Evaluates an expression with the bare backend of a database on disk.
macro_rules! with_backend {
    ($engine:expr, $path:expr, |$backend:ident| $body:expr) => {
        match $engine {
            driftless_tests::Engine::Memory => unreachable!("it has no directory"),
            driftless_tests::Engine::Sled => {
                let $backend = driftless_sled::SledBackend::open($path).unwrap();
                $body
            }
            #[cfg(feature = "rocksdb")]
            driftless_tests::Engine::RocksDb => {
                let $backend = driftless_rocksdb::RocksBackend::open($path).unwrap();
                $body
            }
        }
    };
}
pub(crate) use with_backend;

pub(crate) fn numbered(numbers: Range<u64>) -> Rows {
    numbers.map(|number| (key(number), value(number))).collect()
}

pub(crate) fn write_bare<B: Backend>(backend: &B, space: &str, rows: &Rows) {
    let space = &backend.open_space(space).unwrap();
    let puts: Vec<_> = rows.iter().map(|(key, value)| Op::Put { space, key, value }).collect();
    backend.write(&puts).and_then(|()| backend.flush()).unwrap();
}

/// Every space, with its rows.
pub(crate) fn read_bare(backend: &impl Backend) -> BTreeMap<String, Rows> {
    let read = |name: String| {
        let (space, mut rows) = (backend.open_space(&name).unwrap(), Rows::new());
        backend.scan(&space, KeyRange::ALL, &mut gather(&mut rows)).unwrap();
        (name, rows)
    };
    backend.spaces().unwrap().into_iter().map(read).collect()
}

/// A visitor that keeps what it sees.
pub(crate) fn gather(rows: &mut Rows) -> impl FnMut(&[u8], &[u8]) -> ControlFlow<()> {
    |key, value| {
        rows.insert(key.to_vec(), value.to_vec());
        ControlFlow::Continue(())
    }
}

/// A database that has never seen driftless, with rows in the space `users`.
pub(crate) fn plain(engine: Engine, users: &Rows) -> Database {
    let database = Database::new(engine);
    with_backend!(engine, database.path(), |backend| write_bare(&backend, "users", users));
    database
}

pub(crate) fn adopt(replica: &Replica, name: &str, mode: Mode) -> Collection {
    replica.adopt(name, &Settings::new(mode), |_| ControlFlow::Continue(())).unwrap()
}

pub(crate) fn adopted(database: &Database, mode: Mode) -> Node {
    let replica = database.open();
    Node { users: adopt(&replica, "users", mode), replica }
}

/// Runs a check on two new replicas of each engine.
pub(crate) fn on_pairs(mode: Mode, check: impl Fn(&Node, &Node)) {
    for &engine in Engine::ON_DISK {
        let databases = [(); 2].map(|()| Database::new(engine));
        check(&Node::on(databases[0].open(), mode), &Node::on(databases[1].open(), mode));
    }
}

/// Adopts `users` of a handle that a host holds, where it has put the first 100 records, and
/// then writes and syncs. Afterwards it holds the records 1 to 199, and `log` holds `last`.
pub(crate) fn use_wrapped<B: Backend>(wrap: impl Fn() -> B) {
    let replica = Replica::open(wrap()).unwrap();
    for refused in [Replica::open(wrap()).map(drop), driftless::detach(&wrap())] {
        assert!(refused.unwrap_err().to_string().contains("already open as a replica"));
    }
    let host = Node { users: adopt(&replica, "users", Mode::Versioned), replica };
    let mut batch = Batch::new();
    batch.delete(&host.users, key(0));
    batch.put_untracked(&host.replica.untracked("log").unwrap(), "last", "delete");
    host.replica.write(&batch).unwrap();

    let peer = Node::new(Mode::Versioned);
    peer.fill(100..200);
    peer.replica.collection("new").unwrap().put("key", "value").unwrap();
    let report = host.sync(&peer, SyncOptions::default());
    assert_eq!((report.pushed(), report.pulled(), report.in_sync()), (100, 101, true));
    assert_equal(&host.users, &peer.users);
    host.replica.close().unwrap();
}

/// Talks to the collection `users` of `replica` over a socket. Gives how the server ended too.
pub(crate) fn remotely<T>(
    (replica, options): (&Replica, ServeOptions),
    settings: &Settings,
    talk: impl FnOnce(driftless::Result<RemoteCollection<TcpStream>>) -> T,
) -> (T, driftless::Result<Served>) {
    let (near, far) = socket_pair();
    thread::scope(|scope| {
        let serving = scope.spawn(move || replica.serve(far, &options));
        (talk(RemoteCollection::open(near, "users", settings)), serving.join().unwrap())
    })
}

/// The same with a node that allows everything, where nothing may fail.
pub(crate) fn with_remote<T>(
    node: &Node,
    talk: impl FnOnce(&mut RemoteCollection<TcpStream>) -> T,
) -> T {
    let server = (&node.replica, ServeOptions::default());
    let (said, served) =
        remotely(server, node.users.settings(), |remote| talk(&mut remote.unwrap()));
    served.unwrap();
    said
}

/// Each file of a directory, with its bytes.
#[cfg(feature = "rocksdb")]
pub(crate) fn files(directory: &std::path::Path) -> BTreeMap<std::path::PathBuf, Vec<u8>> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), std::fs::read(path).unwrap())).collect()
}
