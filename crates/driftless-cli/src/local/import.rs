//! `import`, which checks its whole input before it writes any of it.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use driftless::limits::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use driftless::{Batch, Collection, Mode};
use serde::{Deserialize, Serialize};

use super::Job;
use super::layout::Layout;
use super::spool::Spool;
use crate::exit::Exit;
use crate::format::{Limits, Reader};
use crate::{escape, units};

const LIMITS: Limits = Limits { key_bytes: MAX_KEY_BYTES, value_bytes: MAX_VALUE_BYTES };
const BATCH_RECORDS: usize = 1000;
const BATCH_BYTES: usize = 4 << 20;

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Import {
    /// The file to read, or - for standard input
    #[serde(skip)]
    pub(crate) file: PathBuf,
    #[command(flatten)]
    layout: Layout,
    /// Import nothing if the file would get a warning, as one that may be cut short does
    #[arg(long)]
    #[serde(default)]
    strict: bool,
}

impl Import {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let collection = self.layout.collection.open(job.replica)?;
        ensure!(
            collection.settings().mode() != Mode::CallerVersioned,
            "\"{}\" takes its versions from the caller, and files carry none: use `put --at`, or a sync",
            escape::name(collection.name())
        );
        let (spool, warnings) = self.check(job)?;
        ensure!(
            !self.strict || warnings.is_empty(),
            "nothing was imported, since without --strict there would be a warning: {}",
            warnings.join("; ")
        );
        let imported = apply(spool, &collection, job)
            .context("the import stopped part of the way, and can be run again")?;
        job.confirm(&Imported { warnings, ..imported })?;
        Ok(Exit::Success)
    }

    /// Gives the records, and the warnings about them.
    fn check(&self, job: &mut Job<'_>) -> Result<(Spool, Vec<String>)> {
        let bar = job.progress.counter("checking", "records");
        let mut reader =
            Reader::new(&mut *job.input, self.layout.format, self.layout.spelling(), LIMITS);
        let mut spool = Spool::new(job.dir);
        while let Some(record) =
            reader.read().map_err(|error| anyhow!("{error} (nothing was imported)"))?
        {
            spool.push(&record).with_context(|| {
                format!("nothing was imported: cannot hold the input in {}", job.dir.display())
            })?;
            bar.inc(1);
        }
        Ok((spool, reader.warnings()))
    }
}

fn apply(spool: Spool, collection: &Collection, job: &Job<'_>) -> Result<Imported> {
    let bar = job.progress.bar("importing", spool.records());
    let mut imported = Imported { collection: collection.name().into(), ..Imported::default() };
    let (mut batch, mut bytes) = (Batch::new(), 0);
    for record in spool.replay()? {
        let record = record?;
        bytes += record.key.len();
        if let Some(value) = &record.value {
            batch.put(collection, &record.key, value);
            bytes += value.len();
            imported.imported += 1;
        } else {
            batch.delete(collection, &record.key);
            imported.deleted += 1;
        }
        if batch.len() >= BATCH_RECORDS || bytes >= BATCH_BYTES {
            job.replica.write(&batch)?;
            bar.inc(batch.len() as u64);
            batch.clear();
            bytes = 0;
        }
    }
    job.replica.write(&batch)?;
    Ok(imported)
}

#[derive(Default, Serialize)]
struct Imported {
    collection: String,
    imported: u64,
    deleted: u64,
    warnings: Vec<String>,
}

impl fmt::Display for Imported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = escape::name(&self.collection);
        write!(f, "{name}: imported {}", units::count(self.imported, "record"))?;
        if self.deleted > 0 {
            write!(f, ", and deleted {}", units::count(self.deleted, "key"))?;
        }
        self.warnings.iter().try_for_each(|warning| write!(f, "\n  {warning}"))
    }
}
