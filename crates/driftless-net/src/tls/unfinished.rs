//! Lets a `keygen` that was killed, or that filled the disk, be run again.
//!
//! A file lists the names that a run is about to write, and goes when that run ends. Only the files
//! of those names are ever removed, and only while their certificate is not whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tokio_rustls::rustls::pki_types::ServerName;

const LIST: &str = "keygen.unfinished";
const LAST_LINE: &str = "-----END CERTIFICATE-----";

/// The certificate and the key of a name.
pub(super) fn files(dir: &Path, name: &str) -> [PathBuf; 2] {
    ["pem", "key"].map(|ending| dir.join(format!("{name}.{ending}")))
}

/// One run in a directory, beside which no other runs.
pub(super) struct Run<'a> {
    dir: &'a Path,
    /// The names that an earlier run wrote whole before it was cut.
    inherited: Vec<String>,
    _lock: Option<File>,
}

impl<'a> Run<'a> {
    /// Waits for any other run, and removes what a cut one left half written.
    pub(super) fn recover(dir: &'a Path) -> io::Result<Self> {
        // Not every system can lock a directory.
        let _lock = File::open(dir).ok().filter(|dir| dir.lock().is_ok());
        let list = if_present(fs::read_to_string(dir.join(LIST)))?;
        let names = list.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
        let mut inherited = Vec::new();
        // No other name is written to the list, and none that passes this leads out of `dir`.
        for name in names.filter(|&name| ServerName::try_from(name).is_ok()) {
            let paths = files(dir, name);
            // The key is on disk before the certificate is begun.
            if if_present(fs::read_to_string(&paths[0]))?.trim_end().ends_with(LAST_LINE) {
                inherited.push(name.to_owned());
            } else {
                paths.iter().try_for_each(|path| if_present(fs::remove_file(path)))?;
            }
        }
        Ok(Self { dir, inherited, _lock })
    }

    pub(super) fn has_inherited(&self, name: &str) -> bool {
        self.inherited.iter().any(|done| done == name)
    }

    /// Call this before writing any file of these names.
    pub(super) fn begin<'n>(&self, names: impl Iterator<Item = &'n str>) -> io::Result<()> {
        let mut list = File::create(self.dir.join(LIST))?;
        list.write_all(names.flat_map(|name| [name, "\n"]).collect::<String>().as_bytes())?;
        list.sync_all()
    }

    pub(super) fn finish(self) -> io::Result<()> {
        fs::remove_file(self.dir.join(LIST))
    }
}

fn if_present<T: Default>(result: io::Result<T>) -> io::Result<T> {
    result.or_else(|error| match error.kind() {
        ErrorKind::NotFound => Ok(T::default()),
        _ => Err(error),
    })
}
