//! How well the planner chooses, and how near its prices are to what the strategies then spend.

use driftless::{Price, Strategy};
use driftless_benches::{Outcome, Scorecard, bytes, count, records, row, table, time};
use driftless_tests::{Line, Metered};

use crate::survey::{Race, SURVEY};

pub(crate) fn regret(scorecard: &mut Scorecard) -> Outcome {
    table(
        "The planner's choice, its time, and that time over the best forced strategy's",
        &["d", "lan", "wan", "slow"],
    );
    let (mut regrets, mut most_bytes) = (Vec::new(), 0);
    for point in SURVEY.iter() {
        let mut cells = Vec::new();
        for (line, Race { planned, forced: best }) in Line::ALL.into_iter().zip(&point.races) {
            let regret = planned.time_on(line).div_duration_f64(best.time_on(line));
            let (chosen, winner) = (planned.report.strategy(), best.report.strategy());
            let rival = if chosen == winner { String::new() } else { format!(" ({winner})") };
            cells.push(format!("{chosen}, {}, {regret:.2}{rival}", time(planned.time_on(line))));
            regrets.push(regret);
            most_bytes = most_bytes.max(planned.report.discovery_bytes());
        }
        row(&[&count(point.d), &cells[0], &cells[1], &cells[2]]);
    }
    let close = regrets.iter().filter(|&&regret| regret <= 1.15).count();
    let worst = regrets.iter().copied().fold(0.0, f64::max);
    scorecard.check(
        "planner",
        "≤ 1.15× the best in 9 of 10 cells, ≤ 1.5× in all",
        format!("{close} of {} cells; at worst {worst:.2}×", regrets.len()),
        10 * close >= 9 * regrets.len() && worst <= 1.5,
    );
    scorecard.check(
        "discovery bytes, any d",
        "≤ 1,000 + 9 B a record held",
        format!("{:.1} B", most_bytes as f64 / (2 * records()) as f64),
        most_bytes <= 1000 + 9 * 2 * records(),
    );
    Ok(())
}

/// Prints what the constants in the planner and the strategies are fitted to.
pub(crate) fn calibration(_: &mut Scorecard) -> Outcome {
    table(
        "Each strategy as measured, and in brackets as priced. A price leaves out the hello",
        &["strategy", "d", "work", "time on lan", "bytes", "round trips"],
    );
    for (at, strategy) in Strategy::ALL.iter().enumerate() {
        for point in SURVEY.iter() {
            let run = &point.forced[at];
            let prices = || prices_paid(run);
            row(&[
                strategy,
                &count(point.d),
                &time(run.work()),
                &format!(
                    "{} ({})",
                    time(run.time_on(Line::LAN)),
                    time(prices().map(Price::time).sum())
                ),
                &format!("{} ({})", bytes(run.bytes()), bytes(prices().map(Price::bytes).sum())),
                &format!(
                    "{} ({})",
                    run.round_trips(),
                    prices().map(Price::round_trips).sum::<u64>()
                ),
            ]);
        }
    }
    Ok(())
}

/// The price of the strategy that ran, for each pass.
fn prices_paid(run: &Metered) -> impl Iterator<Item = &Price> {
    let plans = run.report.plans().iter();
    plans.flat_map(|plan| plan.prices().iter().find(|price| price.strategy() == plan.chosen()))
}
