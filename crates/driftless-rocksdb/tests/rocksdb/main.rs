//! The RocksDB backend, on real directories.

mod damage;
mod exclusive;
#[cfg(unix)]
mod follow;
mod foreign;
mod opening;
mod wrapped;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use driftless::backend::{Backend, BackendError, KeyRange, Op};

use crate::wrapped::creating;

fn put(backend: &impl Backend, space: &str, key: &[u8]) -> Result<(), BackendError> {
    backend.write(&[Op::Put { space: &backend.open_space(space)?, key, value: b"value" }])
}

fn keys(backend: &impl Backend, space: &str, start: &[u8]) -> Result<Vec<Vec<u8>>, BackendError> {
    let mut keys = Vec::new();
    backend.scan(&backend.open_space(space)?, KeyRange::starting_at(start), &mut |key, _| {
        keys.push(key.to_vec());
        ControlFlow::Continue(())
    })?;
    Ok(keys)
}

fn files(directory: impl AsRef<Path>) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

fn latest_options(directory: impl AsRef<Path>) -> String {
    let is_options = |name: &OsString| name.to_str().unwrap().starts_with("OPTIONS-");
    String::from_utf8(files(directory).into_iter().rfind(|(name, _)| is_options(name)).unwrap().1)
        .unwrap()
}
