//! Checks, and the mends that follow them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use driftless_openraft::{Error, Fault, Finding, Options, Verdict};
use metrics_exporter_prometheus::PrometheusBuilder;
use openraft::ReadPolicy;

use crate::cluster::{Cluster, Fate, eventually};

#[tokio::test]
async fn a_node_that_differs_is_named_with_its_keys_and_is_mended_only_when_asked() {
    let cluster = Cluster::with(3, Options::default().max_keys(3)).await;
    let right = cluster.rows(1);
    assert_eq!(cluster.check(1).await.verdict, Verdict::Consistent);
    assert!(matches!(cluster.node(2).agent.check().await, Err(Error::NotLeader)));
    assert!(cluster.node(1).agent.mend().await.unwrap().is_empty());

    cluster.spoil(3, "key 1", Some("wrong"));
    cluster.spoil(3, "key 2", None);
    cluster.spoil(3, "stray\n", Some(""));
    let check = cluster.check(1).await;
    assert_eq!((check.verdict, check.differing().collect()), (Verdict::Diverged, vec![&3]));
    let Finding::Differs(Ok(difference)) = &check.nodes[&3] else { panic!("{check}") };
    let keys: Vec<_> = difference.keys.iter().map(|one| (&one.key[..], one.fault)).collect();
    assert_eq!(
        keys,
        [(&b"key 1"[..], Fault::Changed), (b"key 2", Fault::Missing), (b"stray\n", Fault::Extra)]
    );
    assert!(check.to_string().ends_with(r#""stray\n" of "default" is extra"#), "{check}");

    cluster.spoil(3, "key 3", None);
    let check = cluster.check(1).await;
    let Finding::Differs(Ok(difference)) = &check.nodes[&3] else { panic!("{check}") };
    assert_eq!((difference.count, difference.keys.len()), (4, 3));
    assert_eq!(cluster.rows(3)["key 1"], "wrong");

    let [mended] = &cluster.node(1).agent.mend().await.unwrap()[..] else { panic!() };
    assert_eq!((mended.node, mended.source, mended.records), (3, 1, 4));
    cluster.await_event("mended node 3 from node 1").await;
    cluster.assert_all_hold(1, &right).await;
}

#[tokio::test]
async fn a_leader_that_is_the_odd_one_is_mended_from_the_majority_and_never_copied_over_it() {
    let cluster = Cluster::start(5).await;
    let right = cluster.rows(2);
    cluster.spoil(1, "key 1", Some("wrong"));
    cluster.spoil(4, "key 2", Some("wrong"));
    let agent = cluster.node(1).agent;
    assert!(matches!(agent.mend_from(&1).await, Err(Error::Outvoted { .. })));
    assert_eq!(cluster.rows(2), right);

    let mended = agent.mend().await.unwrap();
    assert_eq!(
        mended.iter().map(|one| (one.node, one.source)).collect::<Vec<_>>(),
        [(1, 2), (4, 2)]
    );
    cluster.assert_all_hold(1, &right).await;
}

#[tokio::test]
async fn a_node_that_is_down_is_absent_and_without_a_majority_nothing_is_mended_unless_a_source_is_named()
 {
    let cluster = Cluster::start(3).await;
    let right = cluster.rows(1);
    cluster.set_down(&[3]);
    let check = cluster.check(1).await;
    assert_eq!(check.verdict, Verdict::Incomplete);
    assert!(matches!(check.nodes[&3], Finding::Absent(Error::Unreachable { .. })), "{check}");

    // A leader that has heard from no majority for a while refuses the entry at once.
    cluster.set_down(&[2, 3]);
    while cluster.node(1).raft.ensure_linearizable(ReadPolicy::LeaseRead).await.is_ok() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    assert!(matches!(cluster.node(1).agent.check().await, Err(Error::NoQuorum)));
    cluster.await_event("no check was made").await;
    cluster.set_down(&[3]);

    cluster.spoil(1, "key 1", Some("wrong"));
    assert_eq!(cluster.check(1).await.verdict, Verdict::Disputed);
    let agent = cluster.node(1).agent;
    assert!(matches!(agent.mend().await, Err(Error::Disputed)));
    assert!(matches!(agent.mend_from(&3).await, Err(Error::Unreachable { .. })));
    assert_eq!(cluster.rows(2), right);

    assert!(!agent.mend_from(&2).await.unwrap()[0].is_confirmed);
    cluster.set_down(&[]);
    cluster.assert_all_hold(1, &right).await;
}

#[tokio::test]
async fn periodic_checks_under_writes_mend_when_that_is_switched_on_and_have_metrics() {
    let metrics = PrometheusBuilder::new().install_recorder().unwrap();
    let options = Options::default().check_every(Duration::from_millis(20)).mend(true);
    let cluster = Cluster::with(3, options).await;
    for round in 0..60 {
        cluster.write(1, round..round + 50, &round.to_string()).await;
        if round == 30 {
            let is_alarm = |event: &String| event.starts_with("di");
            assert!(!cluster.events().iter().any(is_alarm), "{:?}", cluster.events());
            cluster.spoil(2, "key 199", None);
        }
    }
    let alarm = cluster.await_event("diverged").await;
    assert!(
        alarm.ends_with(r#"node 2 differs in 1 key: "key 199" of "default" is missing"#),
        "{alarm}"
    );
    cluster.await_event("mended node 2").await;
    cluster.assert_all_hold(1, &cluster.rows(1)).await;

    let (shown, manual) = (metrics.render(), include_str!("../../../../docs/raft.md"));
    let names = shown.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let names: Vec<_> = names.filter(|name| name.starts_with("driftless_raft")).collect();
    assert_eq!(names.len(), manual.matches("| `driftless_raft").count(), "{names:?}");
    assert!(names.iter().all(|name| manual.contains(name)), "{names:?}");
    assert!(!shown.contains("driftless_raft_checks_total{verdict=\"diverged\"} 0\n"));
}

#[tokio::test]
async fn a_mend_that_is_cut_or_outlives_its_leader_changes_nothing_and_lets_the_node_go_on() {
    let cluster = Cluster::start(3).await;
    cluster.spoil(3, "key 199", Some("wrong"));
    cluster.meddle(|_, kind| if kind == "Install" { Fate::Lost } else { Fate::Delivered });
    assert!(matches!(cluster.node(1).agent.mend().await, Err(Error::Unreachable { .. })));
    cluster.await_event("node 3 was not mended: node 3 cannot be reached").await;
    cluster.write(1, 0..10, "second").await;
    cluster.level(1, [3]).await;

    let is_stuck = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_stuck);
    cluster.meddle(move |_, kind| match kind {
        // Nor does the old leader get to say that it has given up.
        "Install" | "Close" if flag.fetch_or(kind == "Install", SeqCst) || kind == "Install" => {
            Fate::Stuck
        }
        _ => Fate::Delivered,
    });
    let agent = cluster.node(1).agent;
    let mend = tokio::spawn(async move { agent.mend().await });
    eventually("the mend is staged", || is_stuck.load(SeqCst)).await;
    cluster.write(1, 0..10, "third").await;
    assert_eq!(cluster.rows(3)["key 0"], "second");
    cluster.hand_lead(1, 2).await;
    assert!(matches!(mend.await.unwrap(), Err(Error::LeaderChanged)));
    cluster.await_event("node 3 was not mended: the leader has changed").await;
    cluster.level(2, [3]).await;
    assert_eq!([&cluster.rows(3)["key 0"], &cluster.rows(3)["key 199"]], ["third", "wrong"]);

    cluster.meddle(|_, _| Fate::Delivered);
    cluster.node(2).agent.mend().await.unwrap();
    cluster.assert_all_hold(2, &cluster.rows(1)).await;
}
