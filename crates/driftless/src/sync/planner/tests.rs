//! What the planner picks, as a table of cases.

use std::time::Duration;

use super::*;
use crate::backend::ReadTimes;
use crate::side::{Both, Side};
use crate::sync::cost::Link;

use Link::{Auto, Lan, Slow, Wan};
use Strategy::{Bloom, Ibf, Ids, Polynomial, Stream};

const MILLION: u64 = 1_000_000;

fn situation(link: Link, [local, peer]: [u64; 2], differences: u64) -> Situation {
    let (entries, speed) = (Both { local, peer }, link.speed(Duration::ZERO));
    Situation {
        differences,
        entries,
        partitions: 256,
        sole_sender: None,
        speed,
        reads: ReadTimes::IN_MEMORY,
    }
}

fn choice(situation: &Situation) -> Strategy {
    plan("users", situation, None).chosen()
}

#[test]
fn each_strategy_is_picked_where_it_is_cheapest() {
    let cases = [
        ("a fast link pays for time", Lan, [MILLION; 2], 1000, Ibf),
        ("a slow one pays for bytes", Slow, [MILLION; 2], 1000, Polynomial),
        ("one in between", Wan, [MILLION; 2], 10_000, Ibf),
        (
            "a filter is smaller than a sketch of a large difference",
            Slow,
            [MILLION; 2],
            400_000,
            Bloom,
        ),
        ("sides that share nothing", Lan, [MILLION; 2], 2 * MILLION, Stream),
        ("an empty peer", Slow, [MILLION, 0], MILLION, Stream),
        ("an empty replica", Lan, [0, MILLION], MILLION, Stream),
    ];
    for (name, link, entries, differences, strategy) in cases {
        assert_eq!(choice(&situation(link, entries, differences)), strategy, "{name}");
    }
}

#[test]
fn a_small_sender_lists_its_ids_only_if_the_rest_need_not_be_found() {
    let both_ways = situation(Wan, [1000, MILLION], MILLION);
    assert_eq!(choice(&Situation { sole_sender: Some(Side::Local), ..both_ways }), Ids);
    assert_ne!(choice(&Situation { sole_sender: Some(Side::Peer), ..both_ways }), Ids);
}

#[test]
fn a_link_that_is_not_named_is_judged_by_its_round_trip() {
    for (millis, like) in [(0, Lan), (4, Lan), (50, Wan), (300, Slow)] {
        let named = situation(like, [MILLION; 2], 1000);
        let measured = Situation { speed: Auto.speed(Duration::from_millis(millis)), ..named };
        let time = |situation| plan("users", situation, None).prices()[0].time();
        assert_eq!(time(&measured), time(&named), "{millis} ms");
    }
}

#[test]
fn a_forced_strategy_is_taken_and_all_are_still_priced_in_order() {
    for &strategy in Strategy::ALL {
        let plan = plan("users", &situation(Lan, [MILLION; 2], 1000), Some(strategy));
        assert_eq!((plan.chosen(), plan.prices().len()), (strategy, Strategy::ALL.len()));
        assert!(plan.prices().is_sorted_by_key(|price| price.time()));
    }
}

#[test]
fn no_choice_spends_more_on_discovery_than_is_promised() {
    for link in [Lan, Wan, Slow] {
        for entries in [1, 10, 1000, MILLION] {
            for differences in [1, entries / 10 + 1, entries, 2 * entries] {
                let situation = situation(link, [entries; 2], differences);
                let bytes = choice(&situation).cost(&situation).bytes;
                assert!(bytes <= 1000.0 + 9.0 * situation.all_entries(), "{situation:?}");
            }
        }
    }
}
