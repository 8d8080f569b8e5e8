//! Every strategy ends exact, and the planner picks by the drift.

use driftless::{Link, Mode, NoticeKind, ServeOptions, Settings, Strategy};
use driftless_tests::{Database, Engine, Notices, assert_equal, in_memory, key, sync_over_socket};

use crate::{Node, both, found, pull, push};

/// Two replicas that share `shared` records, and each have some of their own.
fn drifted(shared: u64, only_a: u64, only_b: u64) -> (Node, Node) {
    let (a, b) = (Node::new(Mode::Content), Node::new(Mode::Content));
    a.fill(0..shared + only_a);
    b.fill((0..shared).chain(shared + only_a..shared + only_a + only_b));
    (a, b)
}

#[test]
fn every_strategy_finds_exactly_what_differs() {
    let drifts =
        [(0, 0, 1), (0, 300, 0), (50, 1, 0), (0, 500, 700), (3000, 9, 4), (45_000, 900, 1100)];
    for &strategy in Strategy::ALL {
        for (shared, only_a, only_b) in drifts {
            let ((a, b), notices) = (drifted(shared, only_a, only_b), Notices::default());
            let report = a.sync(&b, both().strategy(strategy).on_notice(notices.listener()));
            let keys = |from: u64, count: u64| (from..from + count).map(key).collect::<Vec<_>>();
            assert_eq!(notices.keys(NoticeKind::OnlyLocal), keys(shared, only_a), "{strategy}");
            assert_eq!(
                notices.keys(NoticeKind::OnlyPeer),
                keys(shared + only_a, only_b),
                "{strategy}"
            );
            assert_eq!(
                (report.strategy(), report.pushed(), report.pulled()),
                (strategy, only_a, only_b)
            );
            assert!(report.in_sync());
            assert_equal(&a.users, &b.users);
        }
    }
}

#[test]
fn a_sketch_finds_the_difference_without_falling_back_on_descent() {
    for strategy in [Strategy::Polynomial, Strategy::Ibf] {
        let (a, b) = drifted(40_000, 1000, 1000);
        let report = a.sync(&b, both().strategy(strategy));
        assert!(report.round_trips() <= 4, "{report:?}");
        assert!(report.discovery_bytes() <= 1000 + 32 * 2000, "{report:?}");
    }
}

#[test]
fn the_planner_picks_by_the_drift_and_the_link() {
    let picked = |(a, b): (Node, Node), options| a.sync(&b, options).strategy();
    assert_eq!(picked(drifted(40_000, 0, 0), both()), Strategy::None);
    assert_eq!(picked(drifted(40_000, 3, 2), both()), Strategy::Polynomial);
    assert_eq!(picked(drifted(40_000, 400, 400), both().link(Link::Slow)), Strategy::Polynomial);
    assert_eq!(picked(drifted(40_000, 400, 400), both().link(Link::Lan)), Strategy::Ibf);
    assert_eq!(picked(drifted(0, 0, 5000), both()), Strategy::Stream);
    assert_eq!(picked(drifted(100, 100, 40_000), push()), Strategy::Ids);
}

#[test]
fn a_plan_prices_every_strategy_and_the_quickest_wins() {
    let (a, b) = drifted(5000, 200, 200);
    let report = a.sync(&b, both().link(Link::Wan));
    let [plan] = report.plans() else { panic!("{report:?}") };
    assert_eq!((plan.collection(), plan.chosen()), ("users", report.strategy()));
    assert!((250..600).contains(&plan.estimate()), "{plan:?}");
    assert_eq!(plan.prices().len(), Strategy::ALL.len());
    assert_eq!(
        plan.prices().iter().min_by_key(|price| price.time()).unwrap().strategy(),
        plan.chosen()
    );
}

#[test]
fn a_small_side_costs_only_its_own_size_either_way_round() {
    let (small, large) = drifted(300, 200, 30_000);
    let pushed = small.sync(&large, push());
    assert_eq!((found(&pushed), pushed.pushed(), pushed.in_sync()), ((200, 30_000, 0), 200, false));

    let (small, large) = drifted(300, 200, 30_000);
    let pulled = large.sync(&small, pull());
    assert_eq!((found(&pulled), pulled.pulled(), pulled.in_sync()), ((30_000, 200, 0), 200, false));
    assert_eq!(large.users.status().unwrap().records(), 30_500);
    for report in [pushed, pulled] {
        assert!(report.discovery_bytes() <= 1000 + 10 * 500, "{report:?}");
    }
}

#[test]
fn a_difference_too_large_for_one_pass_takes_several() {
    let (a, b) = drifted(10, 260_000, 20);
    let report = a.sync(&b, both());
    assert!(report.plans().len() > 1, "{report:?}");
    assert_eq!((found(&report), report.in_sync()), ((260_000, 20, 0), true));
    assert_eq!(a.users.status().unwrap(), b.users.status().unwrap());
}

#[test]
fn both_sides_can_send_much_over_a_blocking_socket() {
    for (&first, &second) in Engine::ALL.iter().zip(Engine::ALL.iter().cycle().skip(1)) {
        let databases = [Database::new(first), Database::new(second)];
        let [a, b] =
            databases.each_ref().map(|database| Node::on(database.open(), Mode::Versioned));
        for number in 0..100 {
            a.users.put(key(number), vec![1; 100_000]).unwrap();
            b.users.put(key(100 + number), vec![2; 100_000]).unwrap();
        }
        let (report, served) =
            sync_over_socket((&a.replica, &both()), (&b.replica, &ServeOptions::default()));
        let (report, served) = (report.unwrap(), served.unwrap());
        assert_eq!(
            (report.pushed(), report.pulled(), served.repaired(), served.in_sync()),
            (100, 100, 100, true)
        );
        assert_eq!(
            (report.bytes_sent(), report.bytes_received()),
            (served.bytes_received(), served.bytes_sent())
        );
        assert!(report.discovery_bytes() < 1000 + 32 * 200, "{report:?}");
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn collections_with_a_secret_sync_by_every_strategy() {
    for &strategy in Strategy::ALL {
        let settings = Settings::new(Mode::Versioned).secret(b"known to both");
        let [a, b] = [in_memory(), in_memory()].map(|replica| Node {
            users: replica.create_collection("users", &settings).unwrap(),
            replica,
        });
        a.fill(0..300);
        b.fill(200..450);
        assert_eq!(found(&a.sync(&b, both().strategy(strategy))), (200, 150, 0));
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn strategies_parse_from_their_names() {
    for strategy in Strategy::ALL {
        assert_eq!(strategy.to_string().parse::<Strategy>().unwrap(), *strategy);
    }
    let error = "quick".parse::<Strategy>().unwrap_err().to_string();
    assert!(error.contains("\"quick\"") && error.contains("polynomial"), "{error}");
}
