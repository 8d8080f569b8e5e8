//! `demo`: lets two sled replicas drift, repairs them, and shows what each repair cost.

mod scene;

use std::io::Write;

use anyhow::{Context, Result};
use clap::Args;
use driftless::{Report, Side, SyncOptions};
use scene::{Drift, Scene, Stage};
use serde::Serialize;

use crate::exit::Exit;
use crate::format::write_json_line;
use crate::output::{self, Style};
use crate::progress::Progress;
use crate::report::outcome::{Outcome, Purpose};
use crate::units;

#[derive(Args, Debug)]
pub(crate) struct Demo {
    /// How many records the replicas start with
    #[arg(long, value_name = "N", default_value_t = 50_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1_000..=10_000_000))]
    records: u64,
}

#[derive(Serialize)]
struct Line<'a> {
    drift: &'a str,
    link: &'a str,
    records: u64,
    #[serde(flatten)]
    outcome: Outcome,
}

impl Demo {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let dir = tempfile::Builder::new()
            .prefix("driftless-demo-")
            .tempdir()
            .context("cannot create a temporary directory; set TMPDIR to a writable one")?;
        if !style.json {
            let records = units::count(self.records, "record");
            writeln!(
                out,
                "Two sled replicas, A and B, start from {records} in A. They drift, and a sync repairs them."
            )?;
            writeln!(
                out,
                "Each time, the planner picks the structure that is cheapest for that drift and link.\n"
            )?;
            out.flush()?;
        }
        let mut stage = Stage::new(dir.path())?;
        let mut rows = Vec::new();
        for scene in Scene::all(self.records) {
            let drift = describe(scene.drift);
            let spinner = Progress::Shown.spinner(format!("drift: {drift}"));
            stage.play(scene.drift)?;
            let [a, b] = stage.replicas();
            let report = a.sync_with(b, &SyncOptions::default().link(scene.link))?;
            let records = stage.compare()?;
            drop(spinner);
            if style.json {
                let outcome = Outcome::of_sync(&report, Side::Local, Purpose::Sync);
                write_json_line(
                    out,
                    &Line { drift: &drift, link: scene.link_name, records, outcome },
                )?;
            } else {
                rows.push(row(drift, &scene, &report));
            }
        }
        stage.close()?;
        if !style.json {
            let heading = [
                "drift",
                "link",
                "picked",
                "repaired",
                "round trips",
                "discovery",
                "all traffic",
                "time",
            ];
            output::table(out, heading, &rows, 3)?;
            writeln!(out, "{FOOTNOTE}")?;
        }
        Ok(Exit::Success)
    }
}

const FOOTNOTE: &str = "
After each sync the replicas were compared record by record, and were equal.
Every figure was measured in this run. Discovery is the traffic spent on finding what differs.
The link is what the planner was told to price for; both replicas ran in this process.";

fn describe(drift: Drift) -> String {
    match drift {
        Drift::Fill(_) => "B is empty".into(),
        Drift::Writes(0) => "none".into(),
        Drift::Writes(writes) => units::count(writes, "write"),
    }
}

fn row(drift: String, scene: &Scene, report: &Report) -> [String; 8] {
    [
        drift,
        scene.link_name.into(),
        report.strategy().to_string(),
        units::number(report.repaired()),
        report.round_trips().to_string(),
        units::size(report.discovery_bytes()),
        units::size(report.bytes_sent() + report.bytes_received()),
        units::time(report.elapsed()),
    ]
}
