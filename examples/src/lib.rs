//! What the example programs share: their arguments, errors and choice of engine.

use std::process::ExitCode;

use driftless::Replica;
use driftless_sled::SledBackend;

/// Any failure.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Runs a program on its arguments, and prints its error if it fails.
pub fn run(program: impl FnOnce(&[&str]) -> Result<()>) -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let arguments: Option<Vec<_>> = arguments.iter().map(|argument| argument.to_str()).collect();
    match arguments.ok_or("an argument is not UTF-8".into()).and_then(|all| program(&all)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Opens or creates the replica `sled:DIR` or `rocksdb:DIR`.
pub fn open(database: &str) -> Result<Replica> {
    match database.split_once(':') {
        Some(("sled", path)) => Ok(Replica::open(SledBackend::open(path)?)?),
        #[cfg(feature = "rocksdb")]
        Some(("rocksdb", path)) => Ok(Replica::open(driftless_rocksdb::RocksBackend::open(path)?)?),
        _ => Err(format!(
            "{database:?} is neither sled:DIR nor, in a build with `--features rocksdb`, rocksdb:DIR"
        )
        .into()),
    }
}
