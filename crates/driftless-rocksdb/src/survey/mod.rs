//! Decides, from a database's files alone, whether it can be opened without harm and read whole.
//!
//! Nothing here changes a file or takes a lock, so a database that is refused stays as it was.

pub(crate) mod entities;
#[cfg(unix)]
pub(crate) mod followed;
mod log_dir;
mod logs;
mod outside;
mod read;
mod readable;
mod tables;

use std::path::{Path, PathBuf};

pub(crate) use self::logs::Logs;
pub(crate) use self::read::{ManifestCache, manifest, origin};
use crate::disk::log::Ending;
use crate::disk::manifest::{Family, FamilyId, Manifest};
use crate::disk::names::Kind;
use crate::disk::options_file::OptionsFile;
use crate::error::Error;
use crate::options::judge;
use crate::options::merge::Operator;
use crate::options::owner::Origin;
use crate::options::table::{Access, BYTE_ORDER};

/// What a database's files say, once nothing in them bars an access.
pub(crate) struct Survey {
    /// `None` if its creation was cut short, so that it has no options and no rows.
    pub origin: Option<Origin>,
    /// The options to open it with, where the owner's would do harm.
    amended: Option<OptionsFile>,
    pub manifest: Manifest,
    pub log_dir: PathBuf,
    pub logs: Logs,
    /// Whether another program may have changed rows, and left the sequence number as it was.
    pub has_unnumbered_change: bool,
}

impl Survey {
    /// `wal_dir` is where the user says that the log is.
    pub(crate) fn of(path: &Path, access: Access, wal_dir: Option<&Path>) -> Result<Self, Error> {
        let (origin, manifest) = (origin(path)?, manifest(path)?);
        let none = OptionsFile::default();
        let file = origin.as_ref().map_or(&none, |origin| &origin.file);
        if origin.is_none() && holds_rows(path).map_err(Error::io(path))? {
            return Err(Error::NoOptions { path: path.into() });
        }
        for family in manifest.families.values() {
            check_options(path, file, family, access)?;
        }
        judge::check_database(path, file, access)?;

        // A replica must open after any crash, and RocksDB's recovery keeps a prefix of its writes.
        let is_attached = manifest.is_attached();
        let may_recover = access == Access::Write && is_attached;
        if manifest.ending == Ending::Garbled && !may_recover {
            let name = Kind::Manifest.name(manifest.number);
            return Err(Error::damaged(path, name, "its last record is damaged"));
        }
        let is_foreign = origin.as_ref().is_some_and(|origin| origin.is_foreign);
        let log_dir = log_dir::find(path, file, &manifest, wal_dir)?;
        tables::check_none_forgotten(path, &log_dir, file, &manifest)?;
        // In a database of its own, driftless knows what it wrote.
        let logs = match is_foreign || access == Access::Read {
            true => Logs::read(path, &log_dir, file, &manifest, may_recover)?,
            false => Logs::default(),
        };
        if let Some(name) = logs.uncommitted.first().filter(|_| access == Access::Write) {
            let name = name.escape_ascii();
            let feature =
                format!("the prepared transaction \"{name}\", which its owner must finish");
            return Err(Error::Unsupported { path: path.into(), feature });
        }
        for (&id, family) in &manifest.families {
            tables::check_present(path, family)?;
            if is_foreign {
                check_meaning(path, file, (id, family), &logs, is_attached)?;
            }
        }
        let mut amended = None;
        if access == Access::Write {
            readable::check_statistics(path, file, &manifest)?;
            amended = readable::without_unproved_zlib(path, file, &manifest);
        }
        let has_unnumbered_change = origin
            .as_ref()
            .is_some_and(|origin| outside::has_unnumbered_change(path, origin, &manifest));
        Ok(Self { origin, amended, manifest, log_dir, logs, has_unnumbered_change })
    }

    /// For a database that is yet to be created.
    pub(crate) fn of_nothing(path: &Path) -> Self {
        let (manifest, logs) = (Manifest::empty(), Logs::default());
        Self {
            origin: None,
            amended: None,
            manifest,
            log_dir: path.into(),
            logs,
            has_unnumbered_change: false,
        }
    }

    /// The options to open it with.
    pub(crate) fn file(&self) -> Option<&OptionsFile> {
        self.amended.as_ref().or(self.origin.as_ref().map(|origin| &origin.file))
    }
}

fn check_options(
    path: &Path,
    file: &OptionsFile,
    family: &Family,
    access: Access,
) -> Result<(), Error> {
    judge::check_family(path, file, &family.name, access)?;
    match family.comparator.as_ref().filter(|name| *name != BYTE_ORDER) {
        Some(name) => {
            Err(Error::needs_owner(path, &family.name, format!("the custom comparator {name:?}")))
        }
        None => Ok(()),
    }
}

fn holds_rows(path: &Path) -> std::io::Result<bool> {
    let is_filled = |log| Kind::Log.path(path, log).metadata().is_ok_and(|file| file.len() > 0);
    Ok(!Kind::Table.list(path)?.is_empty() || Kind::Log.list(path)?.into_iter().any(is_filled))
}

/// Refuses rows whose values depend on code that the options do not name exactly.
fn check_meaning(
    path: &Path,
    file: &OptionsFile,
    (id, family): (FamilyId, &Family),
    logs: &Logs,
    is_attached: bool,
) -> Result<(), Error> {
    let refuse = |feature| Err(Error::needs_owner(path, &family.name, feature));
    let (written_for, logged) = (tables::merge_operators(path, family)?, logs.of(id));
    let operator = Operator::of(file, &family.name);
    // A tool such as `ldb` writes its own operator into the options of any database.
    let is_another = |name: &&String| {
        !["", "nullptr"].contains(&name.as_str())
            && operator.as_ref().is_none_or(|operator| operator.name() != *name)
    };
    if let Some(name) = written_for.iter().find(is_another) {
        return refuse(format!("the merge operator {name:?}"));
    }
    if logged.has_operands || !written_for.is_empty() {
        match &operator {
            None => return refuse("a merge operator that its options do not name".into()),
            Some(operator) if !operator.is_exact() => {
                let name = operator.name();
                return refuse(format!("the merge operator {name:?}, with an unknown delimiter"));
            }
            Some(_) => {}
        }
    }
    // The options do not say whether a callback turns each logged value into another. Once
    // driftless is attached, the log's rows are its own.
    let is_in_place = file.family_option(&family.name, "inplace_update_support") == Some("true");
    if is_in_place && logged.has_rows && !is_attached {
        return refuse("inplace_update_support, and has rows that are not yet flushed".into());
    }
    Ok(())
}
