//! `export`, which writes a collection in key order, or refuses a format that cannot carry it.

use std::ops::ControlFlow;

use anyhow::{Result, bail, ensure};
use clap::Args;
use driftless::Collection;
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use super::Job;
use super::layout::Layout;
use crate::escape;
use crate::exit::Exit;
use crate::format::{Format, Spelling, Writer};

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Export {
    #[command(flatten)]
    layout: Layout,
}

impl Export {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let (format, spelling) = (self.layout.format, self.layout.spelling());
        ensure!(
            !job.style.json || format == Format::Jsonl,
            "--json asks for --format jsonl: leave one of them out"
        );
        let collection = self.layout.collection.open(job.replica)?;
        let records = collection.status()?.records();
        let progress = job.progress.unless(job.style.terminal);
        let writer = Writer::new(format, spelling);
        if !writer.carries_everything() {
            // A refusal should come before any output, lest half a file pass for a whole one.
            let bar = progress.bar("checking", records);
            for_each(&collection, &bar, |key, value| check(writer, key, value))?;
        }
        let escaped = job.style.terminal && format != Format::Jsonl && spelling == Spelling::Plain;
        let bar = progress.bar("exporting", records);
        let written = for_each(&collection, &bar, |key, value| {
            // A server takes writes between the two passes.
            check(writer, key, value)?;
            if escaped {
                writer.write(
                    job.output,
                    escape::text(key).as_bytes(),
                    escape::text(value).as_bytes(),
                )?;
            } else {
                writer.write(job.output, key, value)?;
            }
            Ok(())
        })?;
        writer.finish(job.output, written)?;
        Ok(Exit::Success)
    }
}

fn check(writer: Writer, key: &[u8], value: &[u8]) -> Result<()> {
    if let Some(obstacle) = writer.obstacle(key, value) {
        bail!(
            "this format cannot carry the key {}, because {obstacle}: \
             use --format jsonl, or --format ldb --hex",
            escape::excerpt(key)
        );
    }
    Ok(())
}

/// Visits every record until the first error, and counts them.
fn for_each(
    collection: &Collection,
    bar: &ProgressBar,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<u64> {
    let mut outcome = Ok(());
    collection.scan(.., |key, value| {
        outcome = visit(key, value);
        bar.inc(1);
        if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    outcome.map(|()| bar.position())
}
