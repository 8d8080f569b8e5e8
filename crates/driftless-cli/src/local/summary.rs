//! One-message summaries: `sketch` writes one, and `diff DIR FILE` reads it.

use std::fmt;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use driftless::{Side, Summary, SummaryKind};
use serde::{Deserialize, Serialize};

use super::{Action, Job, Request};
use crate::exit::Exit;
use crate::output::Style;
use crate::report::listing::{Listing, Sighting};
use crate::report::outcome::{Counts, Outcome, Purpose};
use crate::{escape, scope, units};

const DEFAULT_CAPACITY: u32 = 1000;
const DEFAULT_BITS: u32 = 8;

#[derive(Clone, Copy, Debug, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    /// Exact, and the smallest
    Polynomial,
    /// Exact, larger, and quick to decode
    Ibf,
    /// Approximate, for a difference of any size; its reader does not scan
    Art,
    /// Approximate, for a difference of any size; it misses less
    Bloom,
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Sketch {
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    #[serde(skip)]
    output: PathBuf,
    /// The kind of summary
    #[arg(long, default_value = "polynomial")]
    kind: Kind,
    /// The most differences that polynomial or ibf can show; a changed key is two [default: 1000]
    #[arg(long, value_name = "D")]
    capacity: Option<u32>,
    /// The bits a record of art or bloom [default: 8]
    #[arg(long, value_name = "N")]
    bits: Option<u32>,
    #[command(flatten)]
    collection: scope::One,
}

impl Sketch {
    /// The client's half: has the summary made, and only then replaces the file.
    pub(crate) fn save(self, dir: &Path, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let (path, kind, collection) =
            (self.output.clone(), self.kind, self.collection.name.clone());
        let to_stdout = path == Path::new("-");
        ensure!(
            !(to_stdout && style.terminal),
            "a summary is binary: give -o a file, or redirect the output"
        );
        let mut summary = Vec::new();
        Request::new(Action::Sketch(self), style).run(dir, Box::new(io::empty()), &mut summary)?;
        if to_stdout {
            out.write_all(&summary)?;
        } else {
            write_file(&path, &summary)
                .with_context(|| format!("cannot write {}", path.display()))?;
            let (file, bytes) = (path.display().to_string(), summary.len() as u64);
            style.print(out, &Saved { collection, kind, file, bytes })?;
        }
        Ok(Exit::Success)
    }

    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let capacity = self.capacity.unwrap_or(DEFAULT_CAPACITY);
        let bits = self.bits.unwrap_or(DEFAULT_BITS);
        let kind = match (self.kind, self.capacity, self.bits) {
            (Kind::Polynomial, _, None) => SummaryKind::Polynomial { capacity },
            (Kind::Ibf, _, None) => SummaryKind::Ibf { capacity },
            (Kind::Art, None, _) => SummaryKind::Art { bits },
            (Kind::Bloom, None, _) => SummaryKind::Bloom { bits },
            _ => bail!(
                "--capacity goes with --kind polynomial or ibf, and --bits with --kind art or bloom"
            ),
        };
        let _spinner = job.progress.spinner("summarising");
        let summary = self.collection.open(job.replica)?.summary(kind)?;
        job.output.write_all(&summary.to_bytes())?;
        Ok(Exit::Success)
    }
}

fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = std::fs::File::create(path)?;
    file.write_all(bytes)?;
    // A pipe or a device has nothing to sync.
    if file.metadata()?.is_file() { file.sync_all() } else { Ok(()) }
}

#[derive(Serialize)]
struct Saved {
    collection: String,
    kind: Kind,
    file: String,
    bytes: u64,
}

impl fmt::Display for Saved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, file) = (escape::name(&self.collection), escape::name(&self.file));
        let nature = match self.kind {
            Kind::Polynomial | Kind::Ibf => "exact",
            Kind::Art | Kind::Bloom => "approximate",
        };
        write!(f, "{name}: wrote an {nature} summary of {} to {file}", units::size(self.bytes))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct DiffSummary {
    /// The summary's name, for messages. Its bytes are the input.
    pub(crate) file: String,
    pub(crate) collections: Vec<String>,
    pub(crate) list: bool,
    /// Which side is A, the replica being the local one.
    pub(crate) a_is: Side,
}

impl DiffSummary {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let started = Instant::now();
        let bytes = self.read(job.input)?;
        let summary =
            Summary::from_bytes(&bytes).with_context(|| format!("cannot use {}", self.file))?;
        ensure!(
            self.collections.iter().all(|name| name == summary.collection()),
            "{} summarises only the collection \"{}\": leave out --collection",
            self.file,
            escape::name(summary.collection())
        );
        let collection = scope::existing(job.replica, summary.collection())?;
        let listing = Listing { all: self.list, purpose: Purpose::Diff, style: job.style };
        let report = listing.watch_with(job.progress, job.output, |tell| {
            let report = collection.compare_summary(&summary, |notice| {
                let _ = tell.send(Sighting::new(notice, self.a_is));
            });
            report.with_context(|| format!("cannot use {}", self.file))
        })?;
        let counts =
            Counts::new(self.a_is, report.only_local(), report.only_peer(), report.changed());
        let outcome =
            Outcome::of_diff("summary".into(), counts, report.in_sync(), started.elapsed())
                .with_summary(bytes.len() as u64, report.is_exact());
        job.print(&outcome)?;
        Ok(outcome.exit())
    }

    /// Looks at the first bytes before it reads on, since the wrong file may be of any size.
    fn read(&self, input: &mut dyn Read) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let unreadable = || format!("cannot read {}", self.file);
        input.take(64).read_to_end(&mut bytes).with_context(unreadable)?;
        ensure!(
            Summary::is_summary(&bytes),
            "{} is neither a directory nor a summary: write one with `driftless sketch DIR -o FILE`",
            self.file
        );
        input.read_to_end(&mut bytes).with_context(unreadable)?;
        Ok(bytes)
    }
}
