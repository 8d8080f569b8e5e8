//! Measures the cost targets, beside the peers and the raw engines, and fails if one is missed.
//!
//! Arguments name the sections to run. With none, all run.

mod chart;
#[cfg(feature = "rocksdb")]
mod collections;
mod digest;
mod engines;
mod fill;
mod on_disk;
mod pairs;
mod peers;
mod planner;
mod reads;
mod recovery;
mod snapshots;
mod survey;
mod text;
mod traffic;
mod writes;

use std::process::ExitCode;

use driftless_benches::{Outcome, Scorecard};

type Section = fn(&mut Scorecard) -> Outcome;

const SECTIONS: &[(&str, Section)] = &[
    ("traffic", traffic::run),
    ("text", text::run),
    ("peers", peers::run),
    ("planner", planner::regret),
    ("planner-on-disk", planner::regret_on_disk),
    ("calibration", planner::calibration),
    ("chart", chart::run),
    ("digest", digest::run),
    ("writes", writes::run),
    ("reads", reads::run),
    ("disk", on_disk::run),
    ("fill", fill::run),
    #[cfg(feature = "rocksdb")]
    ("collections", collections::run),
    ("recovery", recovery::run),
    ("scale", on_disk::scale),
    ("snapshots", snapshots::run),
];

fn main() -> Outcome<ExitCode> {
    let names: Vec<String> = std::env::args().skip(1).collect();
    if let [command, engine, more] = names.as_slice() {
        match command.as_str() {
            recovery::VICTIM => return recovery::write_until_killed(engine, more.as_ref()),
            writes::LANE => return writes::serve(engine, more),
            _ => {}
        }
    }
    let known: Vec<&str> = SECTIONS.iter().map(|section| section.0).collect();
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        eprintln!("There is no section {unknown:?}. Choose from: {}.", known.join(", "));
        return Ok(ExitCode::from(2));
    }
    let mut scorecard = Scorecard::default();
    for (name, section) in SECTIONS {
        if names.is_empty() || names.iter().any(|wanted| wanted == name) {
            section(&mut scorecard)?;
        }
    }
    Ok(scorecard.conclude())
}
