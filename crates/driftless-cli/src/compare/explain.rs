//! `--explain`: the price that the planner put on each strategy.

use std::io::{self, Write};

use driftless::{Plan, Report};
use serde_json::json;

use crate::format::write_json_line;
use crate::output::{self, Style};
use crate::{escape, units};

pub(super) fn print(report: &Report, style: Style, out: &mut dyn Write) -> io::Result<()> {
    if report.plans().is_empty() && !style.json {
        writeln!(out, "no plan was needed: the first message settled what differs")?;
    }
    report
        .plans()
        .iter()
        .try_for_each(|plan| if style.json { as_json(plan, out) } else { as_table(plan, out) })
}

fn as_json(plan: &Plan, out: &mut dyn Write) -> io::Result<()> {
    let prices = plan.prices().iter().map(|price| {
        json!({
            "strategy": price.strategy().to_string(),
            "millis": price.time().as_secs_f64() * 1e3,
            "bytes": price.bytes(),
            "round_trips": price.round_trips(),
        })
    });
    let line = json!({
        "collection": plan.collection(),
        "estimate": plan.estimate(),
        "chosen": plan.chosen().to_string(),
        "prices": prices.collect::<Vec<_>>(),
    });
    write_json_line(out, &line)
}

fn as_table(plan: &Plan, out: &mut dyn Write) -> io::Result<()> {
    let estimate = units::count(plan.estimate(), "difference");
    writeln!(out, "{}: about {estimate}", escape::name(plan.collection()))?;
    let rows = plan.prices().iter().map(|price| {
        let mark = if price.strategy() == plan.chosen() { '*' } else { ' ' };
        [
            format!("{mark} {}", price.strategy()),
            units::time(price.time()),
            units::size(price.bytes()),
            price.round_trips().to_string(),
        ]
    });
    output::table(out, ["  strategy", "time", "bytes", "round trips"], &rows.collect::<Vec<_>>(), 1)
}
