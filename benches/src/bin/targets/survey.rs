//! Every strategy and the planner, run on the same pairs for d from 1 to n. The runs are dry:
//! moving the values costs the same for all, and would only hide what separates them.

use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use driftless::{Replica, Strategy, SyncOptions};
use driftless_benches::{quickest, records};
use driftless_tests::{Drift, Engine, Line, Metered};

use crate::engines::{Largest, Raw};
use crate::on_disk;
use crate::pairs::{Base, Pair, discover};

/// A sketch is sized for its link, so this many of the best strategies run again on each,
/// sized for it and for `lan`.
const FINALISTS: usize = 3;
/// A race has as many rounds as fit its time, within these bounds.
const ROUNDS: RangeInclusive<usize> = 2..=30;
const RACE: Duration = Duration::from_secs(2);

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
pub(crate) static SURVEY: LazyLock<Vec<Point>> =
    LazyLock::new(|| survey(Engine::Memory, &[1, 3], |pair, d| Track::warm(pair, d).point()));

/// The same on disk, for fewer d: with every cache full, and with all of them empty at each run.
pub(crate) static ON_DISK: LazyLock<Vec<[Point; 2]>> = LazyLock::new(|| {
    survey(Largest::ENGINE, &[1], |pair, d| {
        let warm = Track::warm(pair, d).point();
        let cold = Track { pair, replicas: None, d };
        let races = Line::ALL.map(|line| cold.race(line, &warm.forced));
        [warm, Point { d, forced: Vec::new(), races }]
    })
});

/// Measures at each d that has one of these first `digits`, and at the last.
fn survey<T>(engine: Engine, digits: &[u64], measure: impl Fn(&Pair, u64) -> T) -> Vec<T> {
    let steps = (0..).flat_map(|power| digits.iter().map(move |digit| digit * 10u64.pow(power)));
    let sizes: Vec<u64> = steps.take_while(|&d| d < records()).chain([records()]).collect();
    let mut base = Base::new(engine, 0);
    let measure = |&d: &u64| {
        base.grow_to(records() - d / 2);
        measure(base.pair().drift(Drift::even(d), d), d)
    };
    let mut points: Vec<T> = sizes.iter().rev().map(measure).collect();
    points.reverse();
    points
}

struct Track<'a> {
    pair: &'a Pair,
    /// Unless they are opened afresh for each run.
    replicas: Option<[Replica; 2]>,
    d: u64,
}

impl<'a> Track<'a> {
    fn warm(pair: &'a Pair, d: u64) -> Self {
        Self { pair, replicas: Some(pair.open()), d }
    }

    fn point(&self) -> Point {
        let force = |&strategy| {
            quickest(|| self.run(Line::LAN, Some(strategy)), |run| run.time_on(Line::LAN))
        };
        let forced: Vec<_> = Strategy::ALL.iter().map(force).collect();
        Point { d: self.d, races: Line::ALL.map(|line| self.race(line, &forced)), forced }
    }

    fn run(&self, line: Line, forced: Option<Strategy>) -> Metered {
        let options = SyncOptions::default().link(line.link);
        let options = forced.into_iter().fold(options, SyncOptions::strategy);
        let cold = || on_disk::open(self.pair, true).expect("the files can be evicted");
        discover(&self.replicas.clone().unwrap_or_else(cold), Drift::even(self.d), &options)
    }

    /// The planner and the finalists take turns, so that the machine's slow moments fall on all.
    fn race(&self, line: Line, heats: &[Metered]) -> Race {
        let mut heats: Vec<_> = heats.iter().collect();
        heats.sort_by_key(|run| run.time_on(line));
        let in_reach = |run: &&&Metered| run.time_on(line) < 2 * heats[0].time_on(line);
        let finalists = heats.iter().take(FINALISTS).filter(in_reach);
        let (mut planned, mut forced, began) = (Vec::new(), Vec::new(), Instant::now());
        while planned.len() < *ROUNDS.start()
            || (planned.len() < *ROUNDS.end() && began.elapsed() < RACE)
        {
            planned.push(self.run(line, None));
            for strategy in finalists.clone().map(|run| run.report.strategy()) {
                forced.extend([line, Line::LAN].map(|sized| self.run(sized, Some(strategy))));
            }
        }
        let best = |runs: Vec<Metered>| runs.into_iter().min_by_key(|run| run.time_on(line));
        Race { planned: best(planned).expect("it ran"), forced: best(forced).expect("they ran") }
    }
}
