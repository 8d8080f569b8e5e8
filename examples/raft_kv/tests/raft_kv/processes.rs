//! Three real processes on loopback, under load and `kill -9`.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Instant;

use raft_kv::{Changes, Client, Reply, Request};
use tempfile::TempDir;

use crate::cluster::{DEADLINE, eventually};

const PROGRAM: &str = env!("CARGO_BIN_EXE_raft_kv");
const LOG_ENTRIES: usize = 40;

struct Processes {
    addresses: Vec<String>,
    children: [Option<Child>; 3],
    dir: TempDir,
}

impl Processes {
    fn start(flags: &[&str]) -> Self {
        // On an address of its own, no other socket takes a port while its node is dead.
        let host = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let listeners = [(); 3].map(|()| TcpListener::bind((host, 0)).unwrap());
        let addresses = listeners.map(|one| one.local_addr().unwrap().to_string()).into();
        let mut all =
            Self { addresses, children: Default::default(), dir: tempfile::tempdir().unwrap() };
        (1..=3).for_each(|id| all.launch(id, flags));
        all
    }

    fn launch(&mut self, id: usize, flags: &[&str]) {
        self.kill(id);
        let printed = File::options()
            .create(true)
            .append(true)
            .open(self.dir.path().join(format!("{id}.out")))
            .unwrap();
        let mut command = self.command(&[
            "node",
            &id.to_string(),
            &id.to_string(),
            "--log-entries",
            &LOG_ENTRIES.to_string(),
        ]);
        self.children[id - 1] = Some(command.args(flags).stdout(printed).spawn().unwrap());
    }

    fn kill(&mut self, id: usize) {
        if let Some(mut child) = self.children[id - 1].take() {
            assert_eq!(child.try_wait().unwrap(), None, "node {id} has died by itself");
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(PROGRAM);
        command.arg(self.addresses.join(",")).args(arguments).current_dir(&self.dir);
        command
    }

    fn run(&self, arguments: &[&str]) -> (i32, String) {
        let output = self.command(arguments).output().unwrap();
        (
            output.status.code().unwrap(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }

    /// The first check in which every node answers.
    fn full_check(&self) -> (i32, String) {
        let began = Instant::now();
        loop {
            let (code, printed) = self.run(&["check"]);
            if !printed.contains("cannot be reached") && !printed.contains("place in the log") {
                return (code, printed);
            }
            assert!(began.elapsed() < DEADLINE, "{printed}");
        }
    }

    fn printed(&self, id: usize) -> String {
        fs::read_to_string(self.dir.path().join(format!("{id}.out"))).unwrap()
    }

    fn all_printed(&self) -> String {
        (1..=3).map(|id| self.printed(id)).collect()
    }

    /// The node that made the latest check.
    fn leader(&self) -> usize {
        let index = |line: &str| {
            line.split_once("at log index ")?.1.split([';', ':']).next()?.parse::<u64>().ok()
        };
        (1..=3).max_by_key(|&id| self.printed(id).lines().filter_map(index).max()).unwrap()
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        for child in self.children.iter_mut().flatten() {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}

/// Writes keys of its own until it is stopped, and gives how many were acknowledged.
async fn load(
    mut client: Client,
    name: usize,
    written: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
) -> usize {
    let mut count = 0;
    while !stop.load(SeqCst) {
        let put = |key: String| (key, Some(count.to_string()));
        let changes = vec![
            put(format!("{name}/{count}")),
            put(format!("shared/{}", count % 7)),
            (format!("shared/{}", count % 5), None),
        ];
        assert_eq!(client.ask(&Request::Write(Changes(changes))).await.unwrap(), Reply::Written);
        count += 1;
        written.fetch_add(1, SeqCst);
        tokio::time::sleep(std::time::Duration::from_millis(5)).await;
    }
    count
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_load_and_kills_no_acknowledged_write_is_lost_and_no_check_raises_an_alarm() {
    let kills = std::env::var("DRIFTLESS_KILLS").map_or(6, |text| text.parse().unwrap());
    let (flags, mut random) = (["--check-every", "50"], fastrand::Rng::with_seed(16));
    let mut nodes = Processes::start(&flags);
    let (written, stop) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(false)));
    let client = || Client::new(nodes.addresses.clone());
    let loads = [0, 1, 2, 3]
        .map(|name| tokio::spawn(load(client(), name, Arc::clone(&written), Arc::clone(&stop))));
    let mut reader = client();
    let await_writes = async |more: usize| {
        let due = written.load(SeqCst) + more;
        eventually("writes are acknowledged", || written.load(SeqCst) >= due).await;
    };
    for round in 0..kills {
        await_writes(random.usize(20..60)).await;
        let victim = if round % 2 == 0 { nodes.leader() } else { random.usize(1..=3) };
        nodes.kill(victim);
        // For long enough, mostly, that it will need a snapshot.
        await_writes(random.usize(LOG_ENTRIES..5 * LOG_ENTRIES)).await;
        nodes.launch(victim, &flags);
        if round % 3 == 1 {
            // In the middle of its catching up, perhaps.
            tokio::time::sleep(std::time::Duration::from_millis(random.u64(100..700))).await;
            nodes.launch(victim, &flags);
        }
    }
    stop.store(true, SeqCst);
    for (name, load) in loads.into_iter().enumerate() {
        for count in 0..load.await.unwrap() {
            let reply = reader.ask(&Request::Get(format!("{name}/{count}"))).await.unwrap();
            assert_eq!(reply, Reply::Value(Some(count.to_string())), "{name}/{count}");
        }
    }
    assert_eq!(nodes.full_check().0, 0);

    let printed = nodes.all_printed();
    let count = |start: &str| printed.lines().filter(|line| line.starts_with(start)).count();
    assert_eq!(
        [count("diverged"), count("disputed"), count("mended"), printed.matches("differ").count()],
        [0; 4],
        "{printed}"
    );
    assert!(
        count("consistent") > 0 && count("incomplete") > 0 && count("caught up") > 0,
        "{printed}"
    );
    assert!(
        (1..=3).filter(|&id| nodes.printed(id).contains("at log index")).count() > 1,
        "one node led throughout"
    );
    println!(
        "{} writes, {} checks, {} snapshots",
        written.load(SeqCst),
        count("consistent") + count("incomplete"),
        count("caught up")
    );
}

#[test]
fn a_node_that_applies_one_entry_wrongly_is_named_by_the_next_check_and_mended() {
    let mut nodes = Processes::start(&[]);
    nodes.launch(3, &["--misapply", "ada"]);
    assert_eq!(nodes.run(&["put", "alan", "1912"]), (0, String::new()));
    assert_eq!(nodes.full_check().0, 0);

    assert_eq!(nodes.run(&["put", "ada", "1815"]).0, 0);
    let (code, printed) = nodes.full_check();
    assert!(printed.starts_with("diverged at log index"), "{printed}");
    assert!(
        printed.ends_with("; node 3 differs in 1 key: \"ada\" of \"default\" is changed\n"),
        "{printed}"
    );
    assert_eq!(code, 1);

    let (code, printed) = nodes.run(&["mend"]);
    assert!(code == 0 && printed.starts_with("mended node 3 from node"), "{printed}");
    nodes.launch(3, &[]);
    assert_eq!(nodes.full_check().0, 0);
    assert_eq!(nodes.run(&["get", "ada"]), (0, "1815\n".into()));
    assert_eq!(
        [
            nodes.run(&["delete", "ada"]).0,
            nodes.run(&["get", "ada"]).0,
            nodes.run(&["frobnicate"]).0
        ],
        [0, 1, 2]
    );
}
