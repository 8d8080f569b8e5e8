//! Three nodes, of which one is killed and misses writes.

use std::thread;
use std::time::{Duration, Instant};

use tempfile::tempdir;

use crate::ENGINES;
use crate::process::{Server, field, number};

/// Waits until the nodes' status lines satisfy `holds`, and gives them.
fn wait(nodes: &mut [&mut Server], holds: impl Fn(&[String]) -> bool) -> Vec<String> {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        let lines: Vec<_> = nodes.iter_mut().map(|node| node.ask("status")).collect();
        if holds(&lines) {
            return lines;
        }
        assert!(Instant::now() < deadline, "still {lines:#?}");
        thread::sleep(Duration::from_millis(50));
    }
}

fn agree_on(records: u64, lines: &[String]) -> bool {
    let agrees = |line: &String| field(line, "root") == field(&lines[0], "root");
    lines.iter().all(|line| agrees(line) && number(line, "records") == records)
}

fn write(node: &mut Server, commands: impl Iterator<Item = String>) {
    commands.for_each(|command| assert_eq!(node.ask(&command), "ok"));
}

#[test]
fn a_killed_node_is_healed_when_it_returns() {
    for engine in ENGINES {
        let dir = tempdir().unwrap();
        let start = |name: &str, seed: Option<&Server>| {
            let database = format!("{engine}:{name}");
            let arguments = [Some(&*database), seed.map(|seed| &*seed.address)];
            let arguments: Vec<_> = arguments.into_iter().flatten().collect();
            Server::start(env!("CARGO_BIN_EXE_replicated_kv"), &arguments, dir.path())
        };
        let mut a = start("a", None);
        let (mut b, mut c) = (start("b", Some(&a)), start("c", Some(&a)));
        let all_know_all = |lines: &[String]| lines.iter().all(|line| number(line, "peers") == 2);
        wait(&mut [&mut a, &mut b, &mut c], all_know_all);

        for (name, node) in [("a", &mut a), ("b", &mut b), ("c", &mut c)] {
            write(node, (0..50).map(|n| format!("put {name}{n} first value")));
        }
        let lines = wait(&mut [&mut a, &mut b, &mut c], |lines| agree_on(150, lines));
        assert!(lines.iter().any(|line| number(line, "received") > 0), "{lines:#?}");

        drop(c);
        write(&mut a, (0..20).map(|n| format!("delete c{n}")));
        write(&mut b, (0..30).map(|n| format!("put a{n} second value")));
        write(&mut b, (0..40).map(|n| format!("put new{n} third value")));

        let mut c = start("c", Some(&b));
        let lines = wait(&mut [&mut a, &mut b, &mut c], |lines| {
            agree_on(170, lines) && number(&lines[2], "repaired") > 0
        });
        assert_eq!(number(&lines[2], "received"), 0, "only a sync can have brought them");
        let answers = ["get c0", "get a0", "get new0", "get c49"].map(|command| c.ask(command));
        assert_eq!(answers, ["absent", "\"second value\"", "\"third value\"", "\"first value\""]);
        assert!(c.ask("fly").starts_with("error: say put"));
    }
}
