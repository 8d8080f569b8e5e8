//! Snapshots for a node that is behind the log.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use driftless_openraft::{Error, Verdict};

use crate::cluster::{Cluster, Fate, eventually};

#[tokio::test]
async fn a_transfer_that_is_cut_at_any_call_leaves_the_old_state_and_the_next_moves_only_the_difference()
 {
    let cluster = Cluster::start(3).await;
    cluster.write(1, 200..20_000, "a value that the node has already").await;
    cluster.level(1, [3]).await;
    let old = cluster.rows(3);
    cluster.leave_behind(3, 190..210, "second").await;

    // Each attempt gets one call further, and loses first that request and then its answer.
    let (mut attempt, mut calls, node) = (0, 0, cluster.node(3));
    cluster.meddle(move |to, kind| {
        match kind {
            "Ping" if to == 3 => (attempt, calls) = (attempt + 1, 0),
            "Open" | "Talk" | "Install" => calls += 1,
            // As when a link is cut, the node is left holding what it has staged.
            "Close" => return Fate::Lost,
            _ => return Fate::Delivered,
        }
        assert_eq!(node.tracker.db().get("key 190").unwrap().unwrap(), old["key 190"].as_bytes());
        match (calls == (attempt + 1) / 2, attempt % 2) {
            (true, 1) => Fate::Lost,
            (true, _) if kind != "Install" => Fate::Unanswered,
            _ => Fate::Delivered,
        }
    });
    cluster.set_down(&[]);
    for _ in 0..7 {
        cluster.await_event("node 3 was not caught up: node 3 cannot be reached").await;
    }
    let done = cluster.await_event("caught up node 3 from node 1").await;
    let bytes =
        done.split_once(": 20 records in ").expect(&done).1.strip_suffix(" bytes").expect(&done);
    assert!(bytes.parse::<u64>().unwrap() < 10_000, "{done}");
    cluster.meddle(|_, _| Fate::Delivered);
    cluster.assert_all_hold(1, &cluster.rows(1)).await;
}

#[tokio::test]
async fn a_new_leader_finishes_what_the_old_one_began() {
    let cluster = Cluster::start(3).await;
    let old = cluster.rows(3);
    // More than one turn's worth, so that part of it is staged.
    cluster.leave_behind(3, 0..30_000, &"large ".repeat(20)).await;
    let is_stuck = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_stuck);
    cluster.meddle(move |_, kind| match kind {
        "Install" if !flag.swap(true, SeqCst) => Fate::Stuck,
        "Close" => Fate::Lost,
        _ => Fate::Delivered,
    });
    cluster.set_down(&[]);
    eventually("the snapshot is staged", || is_stuck.load(SeqCst)).await;
    assert!(cluster.node(3).tracker.replica().is_installing());
    assert_eq!(cluster.rows(3), old);

    cluster.hand_lead(1, 2).await;
    cluster.await_event("node 3 was not caught up: the leader has changed").await;
    cluster.await_event("caught up node 3 from node 2").await;
    cluster.assert_all_hold(2, &cluster.rows(1)).await;
}

#[tokio::test]
async fn a_leader_that_has_diverged_has_the_snapshot_come_from_the_majority() {
    let cluster = Cluster::start(5).await;
    cluster.leave_behind(5, 0..10, "second").await;
    cluster.spoil(1, "key 199", Some("wrong"));
    cluster.set_down(&[]);
    cluster.await_event("caught up node 5 from node 2").await;
    assert_eq!(cluster.rows(5), cluster.rows(2));
    assert_eq!(cluster.check(1).await.differing().collect::<Vec<_>>(), [&1]);
}

#[tokio::test]
async fn while_the_other_two_differ_neither_is_copied() {
    let cluster = Cluster::start(3).await;
    let old = cluster.rows(3);
    cluster.leave_behind(3, 0..10, "second").await;
    cluster.spoil(1, "key 199", Some("wrong"));
    cluster.set_down(&[]);
    cluster.await_event("node 3 was not caught up: the nodes differ, and no majority").await;
    assert_eq!(cluster.rows(3), old);

    // It would only say, after a long wait, that it is behind.
    cluster
        .meddle(|to, kind| if (to, kind) == (3, "Answer") { Fate::Lost } else { Fate::Delivered });
    cluster.node(1).agent.mend_from(&2).await.unwrap();
    cluster.await_event("caught up node 3").await;
    cluster.meddle(|_, _| Fate::Delivered);
    cluster.assert_all_hold(1, &cluster.rows(2)).await;
}

#[tokio::test]
async fn a_node_that_the_quorum_needs_takes_an_unconfirmed_copy_which_outvotes_nobody() {
    let cluster = Cluster::start(3).await;
    cluster.leave_behind(3, 0..10, "second").await;
    let right = cluster.rows(2);
    cluster.spoil(1, "key 199", Some("wrong"));
    cluster.set_down(&[2]);
    let done = cluster.await_event("caught up node 3 from node 1").await;
    assert!(done.ends_with("which no majority has confirmed"), "{done}");
    cluster.restart(3).await;
    assert_eq!(cluster.check(1).await.verdict, Verdict::Incomplete);

    cluster.set_down(&[]);
    assert_eq!(cluster.check(1).await.verdict, Verdict::Disputed);
    let agent = cluster.node(1).agent;
    assert!(matches!(agent.mend().await, Err(Error::Disputed)));
    assert_eq!(agent.mend_from(&2).await.unwrap().len(), 2);
    cluster.assert_all_hold(1, &right).await;
}

#[tokio::test]
async fn a_leader_that_knows_itself_wrong_sends_nothing_until_it_is_trusted() {
    let cluster = Cluster::start(3).await;
    cluster.spoil(1, "key 199", Some("wrong"));
    assert_eq!(cluster.check(1).await.verdict, Verdict::Diverged);
    cluster.leave_behind(3, 0..10, "second").await;
    cluster.set_down(&[2]);
    cluster.await_event("node 3 was not caught up: node 1 differs from the majority").await;
    assert_eq!(cluster.rows(3)["key 199"], "first");

    cluster.node(1).agent.trust_this_node();
    cluster.await_event("caught up node 3 from node 1").await;
    assert_eq!(cluster.rows(3), cluster.rows(1));
}
