//! Each target beside its measured value.

use std::fmt::Display;
use std::process::ExitCode;

use crate::{count, records, row, table};

/// The targets that a run has checked so far.
#[derive(Debug, Default)]
pub struct Scorecard(Vec<([String; 3], bool)>);

impl Scorecard {
    /// Notes one target.
    pub fn check(
        &mut self,
        what: impl Display,
        target: impl Display,
        measured: impl Display,
        holds: bool,
    ) {
        self.0.push(([what.to_string(), target.to_string(), measured.to_string()], holds));
    }

    /// Notes a ratio that may be at most `limit`.
    pub fn ratio(&mut self, what: impl Display, limit: f64, measured: f64) {
        self.check(what, format!("≤ {limit}×"), format!("{measured:.2}×"), measured <= limit);
    }

    /// Prints them all, and fails unless they all hold.
    pub fn conclude(self) -> ExitCode {
        if !self.0.is_empty() {
            let title = format!("Targets, at {} records", count(records()));
            table(&title, &["what", "target", "measured", "holds"]);
        }
        for ([what, target, measured], holds) in &self.0 {
            row(&[what, target, measured, if *holds { &"yes" } else { &"**no**" }]);
        }
        if self.0.iter().all(|target| target.1) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}
