//! Peers that talk nonsense, hang up or stay silent.

use serde_json::json;

use crate::support::{Sandbox, filler, numbered};

#[test]
fn a_bad_peer_is_named_and_nothing_is_lost() {
    let here = Sandbox::new();
    here.ok("init a");
    here.ok("put a k v");
    let peers: [(&str, &[&str]); 4] = [
        ("'exec:echo Welcome to db2; cat >/dev/null'", &["does not speak driftless", "Welcome"]),
        ("'exec:head -c 1 >/dev/null'", &["hung up"]),
        ("'exec:exit 7'", &["status 7"]),
        ("'exec:cat >/dev/null' --timeout 200ms", &["timed out", "--timeout"]),
    ];
    for (peer, phrases) in peers {
        for command in ["sync", "diff", "estimate"] {
            here.fails(&format!("{command} a {peer}"), phrases);
        }
    }
    here.fails("sync a 'exec:cat' --timeout 20s", &[]);
    here.fails("sync a 'exec:echo Welcome; sleep 20 2>&-; touch awaited'", &["Welcome"]);
    assert!(!here.path("awaited").exists(), "a stranger is not waited for");
    let missing = here.run("sync a 'exec:driftless serve typo --stdio'").exits(2);
    assert!(missing.stderr().contains("typo does not exist"), "{}", missing.stderr());
    assert_eq!(here.records("a"), ["k=v"]);
    here.ok("verify a");
}

#[test]
fn a_sync_that_is_cut_keeps_what_arrived() {
    let here = Sandbox::with_pair("versioned");
    here.load("b", numbered("key", 3000).map(|record| record + &filler(4000)));
    // `dd` passes on each read at once, where `head` would hold the first answer back. It takes
    // the shell's place, so that the pipe closes when it ends.
    let cut = "exec dd if=link bs=65536 count=9000000 iflag=count_bytes status=none";
    let serve = "mkfifo link; exec 3<&0; driftless serve b --stdio <&3 >link 2>log";
    here.fails(&format!("sync a 'exec:{serve} & {cut}'"), &["hung up"]);
    here.await_unlocked("b");
    let arrived = here.ok("status a --json").last()["records"].as_u64().unwrap();
    assert!((1..3000).contains(&arrived), "{arrived} records arrived");
    here.ok("verify a");
    here.ok("sync a b --json").has(json!({"in_sync": true, "only_b": 3000 - arrived}));
}
