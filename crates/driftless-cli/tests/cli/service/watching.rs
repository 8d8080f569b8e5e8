//! The figures, and the rolling verify.

use std::collections::BTreeSet;

use super::daemon::Daemon;
use super::proxy::Proxy;
use crate::maintenance::tampered;
use crate::support::{Sandbox, eventually, numbered};

#[test]
fn the_figures_count_what_happened_and_the_manual_lists_each() {
    let here = Sandbox::with_pair("versioned");
    here.load("b", numbered("key", 300));
    let (b, down) = (Daemon::serve(&here, "b --metrics 0"), Proxy::new(0));
    let peers = format!("--peer {} --peer {}", b.peer(), down.peer());
    let a = Daemon::serve(&here, &format!("a {peers} --every 100ms --metrics 0"));

    let equal = [r#"strategy="none""#, r#"outcome="in_sync""#];
    for (daemon, role) in [(&a, r#"role="job""#), (&b, r#"role="server""#)] {
        let syncs = || daemon.figure("driftless_syncs_total", &[role, equal[0], equal[1]]);
        eventually("a second sync finds them equal", || syncs().is_some());
        assert_eq!(daemon.figure("driftless_syncs_total", &[role, "stream"]), Some(1.0));
        let lag = || daemon.figure("driftless_indexer_lag_records", &[]);
        eventually("the indexer has caught up", || lag() == Some(0.0));
    }
    assert_eq!(a.figure("driftless_records_repaired_total", &[]), Some(300.0));
    assert_eq!(b.figure("driftless_records_repaired_total", &[]), Some(0.0));
    assert!(a.figure("driftless_received_bytes_total", &[]).unwrap() > 300.0 * 15.0);
    assert!(b.figure("driftless_sent_bytes_total", &[]).unwrap() > 300.0 * 15.0);

    let of = |name, peer: String| a.figure(name, &[&format!("{peer}\"")]).unwrap();
    let since_equal = |peer| of("driftless_peer_seconds_since_equal", peer);
    eventually("only the peer that is down ages", || {
        since_equal(down.peer()) > since_equal(b.peer()) + 1.0
            && of("driftless_peer_failures", down.peer()) >= 2.0
    });
    assert!(a.figure("driftless_syncs_total", &[r#"outcome="failed""#]).unwrap() >= 2.0);
    assert!(a.fetch("/other").starts_with("HTTP/1.1 404"));

    let pages = a.fetch("/metrics") + &b.fetch("/metrics");
    let named = |prefix| -> BTreeSet<_> {
        pages.lines().filter_map(|line| line.strip_prefix(prefix)?.split(' ').next()).collect()
    };
    assert_eq!(named("# TYPE "), named("# HELP "));
    let manual = crate::help::manual("operating.md");
    for name in named("# TYPE ") {
        assert!(manual.contains(&format!("`{name}`")), "the manual lacks {name}");
    }
}

#[test]
fn a_label_carries_quotes_and_backslashes_exactly() {
    let here = Sandbox::with_pair("versioned");
    // Left unescaped, the first two would share a series, and so would the last two.
    let tails = [r"\x", r"\\x", r#"\""#, r#"""#];
    let peers = tails.map(|tail| format!("--peer 'exec:exit #{tail}'")).join(" ");
    let a = Daemon::serve(&here, &format!("a {peers} --metrics 0"));
    for tail in [r"\\x", r"\\\\x", r#"\\\""#, r#"\""#] {
        let series = format!("driftless_peer_failures{{peer=\"exec:exit #{tail}\"}} ");
        eventually(&series, || a.fetch("/metrics").contains(&series));
    }
}

#[test]
fn the_rolling_verify_finds_changed_rows_and_by_default_changes_none() {
    let here = tampered();
    let b = Daemon::serve(&here, "b --metrics 0");
    eventually("a pass has ended", || b.figure("driftless_verify_passes_total", &[]) == Some(1.0));
    assert_eq!(b.figure("driftless_verify_mismatches_total", &[]), Some(3.0));
    assert_eq!(b.figure("driftless_verify_unclean_collections", &[]), Some(1.0));
    b.logs("the row \"removed\" does not match");
    assert_eq!(here.records("b"), ["added=4", "changed=rot", "intact=2"]);
}

#[test]
fn a_server_restores_rotten_rows_from_its_peer_without_being_asked() {
    let here = tampered();
    let a = Daemon::serve(&here, "a");
    let flags = format!("b --verify refetch --peer {} --every 50ms", a.peer());
    let _b = Daemon::serve(&here, &flags);
    let holds = |key, value| here.run(&format!("get b {key}")).text() == value;
    eventually("they are restored", || holds("changed", "1\n") && holds("removed", "3\n"));
    assert_eq!(here.records("a"), ["changed=1", "intact=2", "removed=3"]);
}

#[test]
fn a_slow_pass_does_not_delay_a_stop() {
    let here = Sandbox::with_pair("versioned");
    here.load("b", numbered("key", 5000));
    let b = Daemon::serve(&here, "b --verify-rate 1 --metrics 0");
    here.ok(&format!("sync a {}", b.peer()));
    assert_eq!(b.figure("driftless_verify_passes_total", &[]), Some(0.0));
    b.stop_by(&here, "TERM");
}
