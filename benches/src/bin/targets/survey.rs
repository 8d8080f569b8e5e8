//! Every strategy and the planner, run on the same pairs for d from 1 to n. The runs are dry:
//! moving the values costs the same for all, and would only hide what separates them.

use std::sync::LazyLock;

use driftless::{Strategy, SyncOptions};
use driftless_benches::records;
use driftless_tests::{Drift, Engine, Line, Metered};

use crate::pairs::{Base, discover};

pub(crate) struct Point {
    pub d: u64,
    /// In the order of [`Strategy::ALL`].
    pub forced: Vec<Metered>,
    /// In the order of [`Line::ALL`].
    pub planned: [Metered; 3],
}

/// On the memory backend, by ascending d. Each side holds [`records`] in all.
pub(crate) static SURVEY: LazyLock<Vec<Point>> = LazyLock::new(|| {
    let steps = (0..).flat_map(|power| [1, 3].map(|digit| digit * 10u64.pow(power)));
    let sizes: Vec<u64> = steps.take_while(|&d| d < records()).chain([records()]).collect();
    let mut base = Base::new(Engine::Memory, 0);
    let measure = |&d: &u64| {
        base.grow_to(records() - d / 2);
        let drift = Drift::even(d);
        let replicas = base.pair().drift(drift, d).open();
        let run = |options| discover(&replicas, drift, options);
        let force = |&strategy| run(SyncOptions::default().strategy(strategy).link(Line::LAN.link));
        Point {
            d,
            forced: Strategy::ALL.iter().map(force).collect(),
            planned: Line::ALL.map(|line| run(SyncOptions::default().link(line.link))),
        }
    };
    let mut points: Vec<Point> = sizes.iter().rev().map(measure).collect();
    points.reverse();
    points
});
