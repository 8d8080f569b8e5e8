//! Keeps a database's OPTIONS file as its owner wrote it.
//!
//! RocksDB writes a new one on each writable open and each change of column families, and an
//! older RocksDB refuses that. So the owner's is saved first, and afterwards put back as the
//! newest, with today's list of column families. After a crash in between, the next open finds
//! the saved copy.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::Path;

use driftless::backend::{DEFAULT_SPACE, OWN_SPACES};

use crate::Error;
use crate::options_file::{FILE_PREFIX, OptionsFile, Section, escape};

const SAVED: &str = "driftless-owner-options";
const PARTIAL: &str = "driftless-owner-options.partial";
/// An option that only labels files, and so can tell the ones written under this crate.
pub(crate) const SIGNATURE: (&str, &str) = ("db_host_id", "driftless");
/// What a new column family must not inherit from the default one.
const PLUG_INS: [&str; 4] =
    ["comparator", "merge_operator", "compaction_filter", "compaction_filter_factory"];

fn is_ours(file: &OptionsFile) -> bool {
    file.db_option(SIGNATURE.0) == Some(SIGNATURE.1)
}

/// Whether the database has options that another program wrote.
pub(crate) fn is_foreign(directory: &Path, latest: &OptionsFile) -> bool {
    !is_ours(latest) || directory.join(SAVED).exists()
}

/// Runs something that makes RocksDB write an OPTIONS file, and puts the owner's back.
pub(crate) fn keeping<T>(
    directory: &Path,
    change: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let saved = directory.join(SAVED);
    let was_saved = saved.exists();
    if let Some(owners) = OptionsFile::latest(directory)?.filter(|file| !is_ours(file)) {
        write_atomically(directory, SAVED, &owners.text).map_err(Error::io(directory))?;
    }
    let outcome = change();
    if let Err(Error::Locked { .. }) = outcome {
        // The files are another process's. If the copy stays, it does no harm.
        if !was_saved {
            fs::remove_file(saved).ok();
        }
        return outcome;
    }
    let restored = restore(directory);
    outcome.and_then(|value| restored.map(|()| value))
}

/// Makes the owner's options the newest, and removes their copy once driftless is detached.
pub(crate) fn restore(directory: &Path) -> Result<(), Error> {
    let saved = directory.join(SAVED);
    if !saved.exists() {
        return Ok(());
    }
    let Some(latest) = OptionsFile::latest(directory)? else { return Ok(()) };
    let put_back = || {
        if is_ours(&latest) {
            // Beside RocksDB's file, not over it: a checkpoint of the open database copies that.
            let name = format!("{FILE_PREFIX}{:06}", latest.number.saturating_add(1));
            write_atomically(directory, &name, &render(&OptionsFile::read(&saved)?, &latest))?;
        }
        let attached = latest.families().any(|name| OWN_SPACES.contains(&name));
        if attached { Ok(()) } else { fs::remove_file(&saved) }
    };
    put_back().map_err(Error::io(directory))
}

/// The owner's options, for the column families of `current`.
fn render(owners: &OptionsFile, current: &OptionsFile) -> String {
    let mut text = String::new();
    let mut append = |section: &Section, argument: &str| {
        // Writing to a string cannot fail.
        let _ = writeln!(text, "[{}{argument}]", section.title);
        for (key, value) in &section.settings {
            let _ = writeln!(text, "  {key}={value}");
        }
        text.push('\n');
    };
    owners.general.iter().for_each(|section| append(section, ""));
    let mut families: Vec<_> = current.families().collect();
    families.sort_unstable_by_key(|&name| (name != DEFAULT_SPACE, name));
    for name in families {
        let sections = owners.by_family.get(name).cloned();
        for section in sections.unwrap_or_else(|| like_the_default(owners, current, name)) {
            append(&section, &format!(" \"{}\"", escape(name)));
        }
    }
    text
}

fn like_the_default(owners: &OptionsFile, current: &OptionsFile, family: &str) -> Vec<Section> {
    let mut sections = owners.by_family.get(DEFAULT_SPACE).cloned().unwrap_or_default();
    for (key, value) in sections.iter_mut().flat_map(|section| &mut section.settings) {
        if let Some(own) =
            current.family_option(family, key).filter(|_| PLUG_INS.contains(&key.as_str()))
        {
            own.clone_into(value);
        }
    }
    sections
}

fn write_atomically(directory: &Path, name: &str, text: &str) -> io::Result<()> {
    // The first copy is made before the database is locked, so processes must not share a name.
    let partial = directory.join(format!("{PARTIAL}-{}", std::process::id()));
    let mut file = File::create(&partial)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    if let Err(error) = written.and_then(|()| fs::rename(&partial, directory.join(name))) {
        fs::remove_file(partial).ok();
        return Err(error);
    }
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}
