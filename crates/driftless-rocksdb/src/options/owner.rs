//! Keeps a database's OPTIONS file as its owner wrote it.
//!
//! RocksDB writes a new one on each writable open and each change of column families, and an
//! older RocksDB refuses that. So the owner's is put back as the newest each time, with today's
//! list of column families. RocksDB keeps the last two, so after a crash in between the owner's is
//! still there. While driftless is attached, there is a saved copy too.

use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::Path;

use driftless::backend::DEFAULT_SPACE;

use crate::disk::names::{FileNumber, Kind};
use crate::disk::options_file::{OptionsFile, Section, read_text};

const SAVED: &str = "driftless-owner-options";
const PARTIAL: &str = "driftless-owner-options.partial";
/// Holds [`Origin::last_visit`]. The label cannot tell, since a program that loads the latest
/// options takes it over.
const LAST_VISIT: &str = "driftless-last-opening";

/// The `db_host_id` in a database of driftless's own. That option only labels files.
pub(crate) const AT_HOME: &str = "driftless";
/// The `db_host_id` while driftless has another program's database open.
pub(crate) const AS_GUEST: &str = "driftless-guest";

/// What a new column family must not inherit from the default one.
const NOT_INHERITED: [&str; 5] = [
    "comparator",
    "merge_operator",
    "compaction_filter",
    "compaction_filter_factory",
    "compaction_style",
];

fn label(file: &OptionsFile) -> Option<&str> {
    file.db_option("db_host_id").filter(|label| [AT_HOME, AS_GUEST].contains(label))
}

/// The options that a database is meant to have, and whose they are.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub file: OptionsFile,
    /// Whether another program wrote them.
    pub is_foreign: bool,
    /// Whether the newest file is one that driftless failed to replace with them.
    pub is_displaced: bool,
    /// The manifest of driftless's last opening had a lower number than this, and any later
    /// opening's has a higher one. It is zero if nothing is left to tell, and `None` if no other
    /// program is known to have come since.
    pub last_visit: Option<FileNumber>,
}

impl Origin {
    /// `None` if the database has no OPTIONS file.
    pub(crate) fn find(directory: &Path) -> io::Result<Option<Self>> {
        let mut numbers = Kind::Options.list(directory)?;
        let Some(newest) = numbers.pop() else { return Ok(None) };
        let newest = OptionsFile::numbered(directory, newest)?;
        let saved = read_if_there(&directory.join(SAVED))?;
        let noted = read_if_there(&directory.join(LAST_VISIT))?;
        let noted = noted.map(|text| FileNumber(text.trim_end().parse().unwrap_or_default()));
        if label(&newest) == Some(AT_HOME) && saved.is_none() {
            let (file, last_visit) = (newest, noted);
            return Ok(Some(Self { file, is_foreign: false, is_displaced: false, last_visit }));
        }
        let older = || numbers.iter().rev().flat_map(|&at| OptionsFile::numbered(directory, at));
        // Release 1 noted nothing, but in a database of its own, its last OPTIONS file tells.
        let last_visit = noted.or_else(|| {
            let ours = || older().find(|file| label(file) == Some(AT_HOME));
            saved.is_none().then(|| ours().map(|file| file.number).unwrap_or_default())
        });
        let is_displaced = label(&newest).is_some();
        let file = match (is_displaced.then(|| older().find(|file| label(file).is_none())), &saved)
        {
            (Some(Some(owners)), _) => owners,
            (Some(None), Some(text)) => OptionsFile::parse(text)?,
            _ => newest,
        };
        Ok(Some(Self { file, is_foreign: true, is_displaced, last_visit }))
    }

    /// Writes the copy from which the options are restored when no file of the owner's is left.
    pub(crate) fn save(&self, directory: &Path) -> io::Result<()> {
        write_atomically(directory, SAVED, &self.file.to_string())
    }

    /// Makes the owner's options the newest again, after RocksDB has written its own.
    fn put_back(&self, directory: &Path) -> io::Result<()> {
        let Some(in_force) = OptionsFile::latest(directory)? else { return Ok(()) };
        if label(&in_force).is_some() {
            // Beside RocksDB's file, not over it: a checkpoint of the open database copies that.
            let name = Kind::Options.name(in_force.number.next());
            write_atomically(directory, &name, &self.for_families_of(&in_force).to_string())?;
        }
        Ok(())
    }

    fn for_families_of(&self, in_force: &OptionsFile) -> OptionsFile {
        let sections_for = |name: &String| {
            let owners = self.file.by_family.get(name);
            let mut sections = owners.or(self.file.by_family.get(DEFAULT_SPACE)).cloned();
            let first = sections.iter_mut().flatten().next();
            for (key, value) in
                first.into_iter().flat_map(|first: &mut Section| &mut first.settings)
            {
                let is_ours = owners.is_none() && NOT_INHERITED.contains(&key.as_str());
                // With fewer levels than its tables use, nobody could open the database.
                if let Some(ours) = in_force.family_option(name, key)
                    && (is_ours || key == "num_levels")
                {
                    ours.clone_into(value);
                }
            }
            (name.clone(), sections.unwrap_or_default())
        };
        let by_family = in_force.by_family.keys().map(sections_for).collect();
        OptionsFile { number: in_force.number, general: self.file.general.clone(), by_family }
    }
}

/// An opening by driftless for writing.
pub(crate) struct Visit {
    /// Another program's options, which have to be kept.
    pub foreign: Option<Origin>,
    /// The opening's manifest has a lower number.
    pub next_file: FileNumber,
}

impl Visit {
    /// Brings the files up to date, after RocksDB has written its own OPTIONS file.
    pub(crate) fn record(&self, directory: &Path, is_attached: bool) -> io::Result<()> {
        self.foreign.iter().try_for_each(|origin| origin.put_back(directory))?;
        if !is_attached {
            return forget(directory);
        }
        self.foreign.iter().try_for_each(|origin| origin.save(directory))?;
        write_atomically(directory, LAST_VISIT, &format!("{}\n", self.next_file.0))
    }
}

/// Removes driftless's own files, once it is detached.
pub(crate) fn forget(directory: &Path) -> io::Result<()> {
    [SAVED, LAST_VISIT].iter().try_for_each(|name| remove_starting(directory, name))
}

/// Removes what a process left that was killed while it wrote a file. The caller has the lock.
pub(crate) fn sweep(directory: &Path) -> io::Result<()> {
    remove_starting(directory, PARTIAL)
}

fn read_if_there(path: &Path) -> io::Result<Option<String>> {
    match read_text(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        text => text.map(Some),
    }
}

fn remove_starting(directory: &Path, start: &str) -> io::Result<()> {
    fs::read_dir(directory)?.try_for_each(|entry| {
        let entry = entry?;
        let is_ours = entry.file_name().to_string_lossy().starts_with(start);
        if is_ours { fs::remove_file(entry.path()) } else { Ok(()) }
    })
}

fn write_atomically(directory: &Path, name: &str, text: &str) -> io::Result<()> {
    if fs::read(directory.join(name)).is_ok_and(|old| old == text.as_bytes()) {
        return Ok(());
    }
    // A copy may be saved before the database is locked, so processes must not share a name.
    let partial = directory.join(format!("{PARTIAL}-{}", std::process::id()));
    let mut file = File::create(&partial)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    if let Err(error) = written.and_then(|()| fs::rename(&partial, directory.join(name))) {
        fs::remove_file(partial).ok();
        return Err(error);
    }
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}
