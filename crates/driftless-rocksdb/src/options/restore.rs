//! Builds the options with which to open a database, from those of its owner that the table says
//! to keep. RocksDB's own loader takes them all, and passes over what it cannot restore.

use std::path::Path;

use rocksdb::{BlockBasedOptions, Cache, Options};

use super::merge::Operator;
use super::table::{Access, Bearing, Level, bearing};
use crate::compat;
use crate::disk::manifest::Family;
use crate::disk::options_file::{OptionsFile, Section, plug_ins, unescape};
use crate::error::Error;

/// An option as RocksDB parses it.
struct Setting {
    level: Level,
    text: String,
    is_needed: bool,
}

/// The options of the database as a whole.
pub(crate) fn database(path: &Path, file: &OptionsFile, access: Access) -> Result<Options, Error> {
    let mut settings = kept(&file.general, access);
    let is_reader = access == Access::Read;
    let switches = [
        ("allow_2pc", file.has_transactions()),
        // Without this, RocksDB crashes on reading a database whose manifest tracks its logs.
        ("track_and_verify_wals_in_manifest", is_reader),
        ("track_and_verify_wals", is_reader && file.is_on("track_and_verify_wals")),
    ];
    settings.extend(switches.iter().filter(|(_, is_on)| *is_on).map(|(name, _)| Setting {
        level: Level::Database,
        text: format!("{name}=true"),
        is_needed: true,
    }));
    apply(path, Options::default(), &settings)
}

/// The options of a column family that the file has.
pub(crate) fn family(
    path: &Path,
    file: &OptionsFile,
    family: &Family,
    cache: &Cache,
    access: Access,
) -> Result<Options, Error> {
    let (mut options, mut table) = (Options::default(), BlockBasedOptions::default());
    table.set_block_cache(cache);
    options.set_block_based_table_factory(&table);
    // A tool such as `ldb` may have written the file with fewer levels than are in use.
    options.set_num_levels(file.levels(&family.name).max(family.levels()).into());
    let sections = file.by_family.get(&family.name).map_or(&[][..], Vec::as_slice);
    let options = apply(path, options, &kept(sections, access))?;
    match Operator::of(file, &family.name) {
        Some(operator) => operator.install(options).map_err(Error::engine(path)),
        None => Ok(options),
    }
}

/// A reader keeps none: each file says how it is to be read.
fn kept(sections: &[Section], access: Access) -> Vec<Setting> {
    let mut settings = Vec::new();
    for section in sections.iter().filter(|_| access == Access::Write) {
        let Some(level) = Level::of_section(&section.title) else { continue };
        for (name, value) in &section.settings {
            let is_needed = match bearing(level, name) {
                _ if plug_ins(value).next().is_none() => continue,
                Some(Bearing::Format) => true,
                Some(Bearing::Limited(limit)) if limit.is_kept => true,
                Some(Bearing::Tuning) => false,
                Some(Bearing::Examined) if name == "index_type" && value != "kHashSearch" => false,
                _ => continue,
            };
            let text = format!("{name}={}", unescape(value));
            settings.push(Setting { level, text, is_needed });
        }
    }
    settings
}

fn text_of(settings: &[Setting]) -> String {
    let (mut outer, mut table) = (String::new(), String::new());
    for Setting { level, text, .. } in settings {
        (if *level == Level::Table { &mut table } else { &mut outer }).extend([text, ";"]);
    }
    if table.is_empty() { outer } else { format!("{outer}block_based_table_factory={{{table}}}") }
}

/// The outer error is for a `rocksdb` crate that cannot take options from text at all.
pub(crate) fn with_text(
    path: &Path,
    options: &mut Options,
    text: &str,
) -> Result<Result<Options, rocksdb::Error>, Error> {
    compat::with_text(options, text).ok_or_else(|| Error::OlderCrate {
        path: path.into(),
        what: "open the database by its path",
        advice: "open it yourself and pass the handle to `RocksBackend::from_db`, or use 0.25",
    })
}

fn apply(path: &Path, mut options: Options, settings: &[Setting]) -> Result<Options, Error> {
    if let Some(Ok(options)) = compat::with_text(&mut options, &text_of(settings)) {
        return Ok(options);
    }
    for setting @ Setting { text, is_needed, .. } in settings {
        match with_text(path, &mut options, &text_of(std::slice::from_ref(setting)))? {
            Ok(next) => options = next,
            Err(cause) if *is_needed => {
                let feature = format!("the option {text:?}, which cannot be restored ({cause})");
                return Err(Error::Unsupported { path: path.into(), feature });
            }
            Err(cause) => tracing::debug!(option = text, %cause, "a tuning option is not kept"),
        }
    }
    Ok(options)
}
