//! How well the planner chooses, and how near its prices are to what the strategies then spend.

use driftless::{Price, Strategy};
use driftless_benches::{Outcome, Scorecard, bytes, count, records, row, table, time};
use driftless_tests::{Line, Metered};

use crate::engines::{ENGINE_VARIABLE, Largest, Raw, is_chosen};
use crate::survey::{ON_DISK, Point, Race, SURVEY};

pub(crate) fn regret(scorecard: &mut Scorecard) -> Outcome {
    let regrets = regrets("in memory", SURVEY.iter());
    let races = SURVEY.iter().flat_map(|point| &point.races);
    let most_bytes = races.map(|race| race.planned.report.discovery_bytes()).max().unwrap_or(0);
    let (close, worst) = close_and_worst(&regrets);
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

pub(crate) fn regret_on_disk(scorecard: &mut Scorecard) -> Outcome {
    for (at, cache) in ["warm", "cold"].into_iter().enumerate() {
        let place = format!("on {}, {cache}", Largest::NAME);
        let regrets = regrets(&place, ON_DISK.iter().map(|both| &both[at]));
        let (close, worst) = close_and_worst(&regrets);
        scorecard.check(
            format!("planner {place}"),
            "≤ 1.15× the best in 9 of 10 cells",
            format!("{close} of {} cells; at worst {worst:.2}×", regrets.len()),
            10 * close >= 9 * regrets.len(),
        );
    }
    Ok(())
}

fn regrets<'a>(place: &str, points: impl Iterator<Item = &'a Point>) -> Vec<f64> {
    table(
        &format!(
            "The planner's choice {place}, its time, and that over the best forced strategy's"
        ),
        &["d", "lan", "wan", "slow"],
    );
    let mut regrets = Vec::new();
    for point in points {
        let mut cells = Vec::new();
        for (line, Race { planned, forced: best }) in Line::ALL.into_iter().zip(&point.races) {
            let regret = planned.time_on(line).div_duration_f64(best.time_on(line));
            let (chosen, winner) = (planned.report.strategy(), best.report.strategy());
            let rival = if chosen == winner { String::new() } else { format!(" ({winner})") };
            cells.push(format!("{chosen}, {}, {regret:.2}{rival}", time(planned.time_on(line))));
            regrets.push(regret);
        }
        row(&[&count(point.d), &cells[0], &cells[1], &cells[2]]);
    }
    regrets
}

fn close_and_worst(regrets: &[f64]) -> (usize, f64) {
    let close = regrets.iter().filter(|&&regret| regret <= 1.15).count();
    (close, regrets.iter().copied().fold(0.0, f64::max))
}

/// Prints what the constants in the planner and the strategies are fitted to.
pub(crate) fn calibration(_: &mut Scorecard) -> Outcome {
    if is_chosen::<Largest>() {
        calibrate(&format!("on {}", Largest::NAME), ON_DISK.iter().map(|[warm, _]| warm));
    }
    if std::env::var_os(ENGINE_VARIABLE).is_none() {
        calibrate("in memory", SURVEY.iter());
    }
    Ok(())
}

fn calibrate<'a>(place: &str, points: impl Iterator<Item = &'a Point> + Clone) {
    table(
        &format!("Each strategy {place}, and in brackets its price, which leaves out the hello"),
        &["strategy", "d", "work", "time on lan", "bytes", "round trips"],
    );
    for (at, strategy) in Strategy::ALL.iter().enumerate() {
        for point in points.clone() {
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
}

/// The price of the strategy that ran, for each pass.
fn prices_paid(run: &Metered) -> impl Iterator<Item = &Price> {
    let plans = run.report.plans().iter();
    plans.flat_map(|plan| plan.prices().iter().find(|price| price.strategy() == plan.chosen()))
}
