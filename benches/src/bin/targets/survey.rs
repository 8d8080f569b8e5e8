//! Every strategy and the planner, run on the same pairs for d from 1 to n. The runs are dry:
//! moving the values costs the same for all, and would only hide what separates them.

use std::sync::LazyLock;

use driftless::{Replica, Strategy, SyncOptions};
use driftless_benches::{quickest, records};
use driftless_tests::{Drift, Engine, Line, Metered};

use crate::pairs::{Base, discover};

/// A sketch is sized for its link, so this many of the best strategies run again on each.
const FINALISTS: usize = 3;
const ROUNDS: usize = 2;

pub(crate) struct Point {
    pub d: u64,
    /// In the order of [`Strategy::ALL`], each planned for `lan`.
    pub forced: Vec<Metered>,
    /// In the order of [`Line::ALL`].
    pub races: [Race; 3],
}

/// The quickest runs on one link.
pub(crate) struct Race {
    pub planned: Metered,
    pub forced: Metered,
}

/// On the memory backend, by ascending d. Each side holds [`records`] in all.
pub(crate) static SURVEY: LazyLock<Vec<Point>> = LazyLock::new(|| {
    let steps = (0..).flat_map(|power| [1, 3].map(|digit| digit * 10u64.pow(power)));
    let sizes: Vec<u64> = steps.take_while(|&d| d < records()).chain([records()]).collect();
    let mut base = Base::new(Engine::Memory, 0);
    let measure = |&d: &u64| {
        base.grow_to(records() - d / 2);
        let track = Track { replicas: base.pair().drift(Drift::even(d), d).open(), d };
        let force = |&strategy| track.run(Line::LAN, Some(strategy));
        let forced: Vec<_> = Strategy::ALL.iter().map(force).collect();
        Point { d, races: Line::ALL.map(|line| track.race(line, &forced)), forced }
    };
    let mut points: Vec<Point> = sizes.iter().rev().map(measure).collect();
    points.reverse();
    points
});

struct Track {
    replicas: [Replica; 2],
    d: u64,
}

impl Track {
    fn run(&self, line: Line, forced: Option<Strategy>) -> Metered {
        let options = SyncOptions::default().link(line.link);
        let options = forced.into_iter().fold(options, SyncOptions::strategy);
        quickest(
            || discover(&self.replicas, Drift::even(self.d), &options),
            |run| run.time_on(line),
        )
    }

    fn race(&self, line: Line, heats: &[Metered]) -> Race {
        let mut forced = heats.to_vec();
        forced.sort_by_key(|run| run.time_on(line));
        let in_reach = |run: &&Metered| run.time_on(line) < 2 * forced[0].time_on(line);
        let finalists: Vec<_> = forced
            .iter()
            .take(FINALISTS)
            .filter(in_reach)
            .map(|run| run.report.strategy())
            .collect();
        let mut planned = Vec::new();
        for _ in 0..ROUNDS {
            planned.push(self.run(line, None));
            forced.extend(finalists.iter().map(|&strategy| self.run(line, Some(strategy))));
        }
        let best = |runs: Vec<Metered>| runs.into_iter().min_by_key(|run| run.time_on(line));
        Race { planned: best(planned).expect("it ran"), forced: best(forced).expect("they ran") }
    }
}
