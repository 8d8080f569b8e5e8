//! The bytes and round trips of whole syncs, counted at the transport. They are seeded, so the
//! figures are the same on any machine.

use driftless::backend::MemoryBackend;
use driftless::{Direction, Replica, SyncOptions};
use driftless_benches::{Outcome, Scorecard, bytes, count, records, row, table};
use driftless_tests::{
    Counted, Drift, Line, Series, meter, repeatable, with_collections, with_samples,
};

type Shape = fn(u64) -> Drift;
const SHAPES: [(&str, Shape); 3] = [
    ("half on each side", Drift::even),
    ("on the peer", Drift::one_sided),
    ("changed keys", Drift::changed),
];

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    let original = with_samples(records());
    equal(scorecard, "equal replicas", &original, 300);
    equal(scorecard, "a thousand equal collections", &with_collections(1000), 1000);
    score(scorecard, &drifted(&original));
    regular(scorecard, &original);
    small_sender(scorecard, &original)
}

fn regular(scorecard: &mut Scorecard, original: &MemoryBackend) {
    let title = "Peers that sync regularly: median discovery bytes, and round trips 9 times in 10";
    table(title, &["drift", "d", "lan", "wan", "slow"]);
    let (mut trips, mut each) = ([0; 3], [0; 3]);
    for (name, shape) in SHAPES {
        let mut pair = Counted::new(original, records());
        for d in [10, 100, 1000, 10_000] {
            let cells = std::array::from_fn::<_, 3, _>(|at| {
                let series = pair.regular_series(shape, d, Line::ALL[at]);
                let (sent, most) = (series.discovery_bytes.median, series.round_trips.all_but_two);
                trips[at] = most.max(trips[at]);
                each[at] = sent.saturating_sub(1000).div_ceil(d).max(each[at]);
                format!("{}, {most}", bytes(sent))
            });
            row(&[&name, &count(d), &cells[0], &cells[1], &cells[2]]);
        }
    }
    for (line, (trips, each)) in Line::ALL.into_iter().zip(trips.into_iter().zip(each)) {
        let limit = if line.link == Line::SLOW.link { 16 } else { 32 };
        scorecard.check(
            format!("peers that sync regularly on `{}`, d ≤ 10,000, 9 times in 10", line.name),
            format!("2 round trips, and ≤ {limit}·d + 1,000 B of discovery"),
            format!("{trips} round trips, {each}·d + 1,000 B"),
            trips <= 2 && each <= limit,
        );
    }
}

fn equal(scorecard: &mut Scorecard, what: &str, original: &MemoryBackend, most_bytes: u64) {
    let (sync, reads) = Counted::new(original, 0).sync(&SyncOptions::default());
    scorecard.check(
        what,
        format!("1 round trip, ≤ {} B, no row read", count(most_bytes)),
        format!("{} round trip, {}, {reads} rows", sync.round_trips(), bytes(sync.bytes())),
        sync.report.in_sync()
            && (sync.round_trips(), reads) == (1, 0)
            && sync.bytes() <= most_bytes,
    );
}

struct Cell {
    d: u64,
    line: Line,
    series: Series,
}

fn drifted(original: &MemoryBackend) -> Vec<Cell> {
    let title = "Whole syncs: discovery bytes and round trips, medians of 20";
    table(title, &["drift", "d", "lan", "wan", "slow"]);
    let mut all = Vec::new();
    for (name, shape) in SHAPES {
        let mut pair = Counted::new(original, records());
        for d in [8, 10, 100, 1000, 10_000] {
            let cells = Line::ALL.map(|line| Cell { d, line, series: pair.series(shape(d), line) });
            let [lan, wan, slow] = cells.each_ref().map(|Cell { series, .. }| {
                format!("{}, {}", bytes(series.discovery_bytes.median), series.round_trips.median)
            });
            row(&[&name, &count(d), &lan, &wan, &slow]);
            all.extend(cells);
        }
    }
    all
}

/// Each target is checked against the worst cell.
fn score(scorecard: &mut Scorecard, cells: &[Cell]) {
    let worst = |figure: &dyn Fn(&Cell) -> Option<u64>| cells.iter().filter_map(figure).max();
    let mut check = |what: &str, unit: &str, limit: u64, figure: Option<u64>| {
        let figure = figure.expect("every target has a cell");
        scorecard.check(
            what,
            format!("≤ {limit}{unit}"),
            format!("{figure}{unit}"),
            figure <= limit,
        );
    };
    let few = worst(&|cell| (cell.d <= 8).then_some(cell.series.round_trips.most));
    check("d ≤ 8", " round trips", 2, few);
    let trips = worst(&|cell| Some(cell.series.round_trips.all_but_one));
    check("d ≤ 10,000, 19 times in 20", " round trips", 4, trips);
    let rows = worst(&|cell| Some(cell.series.rows_read.all_but_one.div_ceil(cell.d)));
    check("rows read, likewise", "·d", 8, rows);
    let each =
        |cell: &Cell| cell.series.discovery_bytes.median.saturating_sub(1000).div_ceil(cell.d);
    let slow = worst(&|cell| (cell.line.link == Line::SLOW.link).then(|| each(cell)));
    check("discovery bytes on `slow`, d ≤ 10,000", "·d + 1,000", 16, slow);
    check("the same on any link", "·d + 1,000", 32, worst(&|cell| Some(each(cell))));
    let repair = worst(&|cell| Some(cell.series.repair_overhead.most));
    check("repair bytes beyond keys and winning values", " B a record", 48, repair);
}

fn small_sender(scorecard: &mut Scorecard, original: &MemoryBackend) -> Outcome {
    let large = Replica::open_with(original.deep_copy(), repeatable())?;
    let mut each: f64 = 0.0;
    let cases = [1000, 10_000].into_iter().flat_map(|size| Line::ALL.map(|line| (size, line)));
    for (seed, (size, line)) in (0..).zip(cases) {
        let small = Replica::open_with(with_samples(size / 2), repeatable())?;
        Drift { local: size / 2, ..Drift::default() }.apply([&small, &large], 0, seed);
        let options = SyncOptions::default().direction(Direction::Push).link(line.link);
        let discovery = meter(&small, &large, &options).report.discovery_bytes();
        each = each.max(discovery.saturating_sub(1000) as f64 / size as f64);
    }
    scorecard.check(
        "discovery bytes, a push to a far larger replica",
        "≤ 10 B a record of the sender + 1,000",
        format!("{each:.1} B + 1,000"),
        each <= 10.0,
    );
    Ok(())
}
