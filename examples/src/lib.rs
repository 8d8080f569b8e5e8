//! What the example programs share: their arguments, errors, sockets and choice of engine.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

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
///
/// # Errors
///
/// If the engine is unknown, or cannot open the directory.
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

/// Reads an address such as `127.0.0.1:7000`.
///
/// # Errors
///
/// If the text is no address.
pub fn address(text: &str) -> Result<SocketAddr> {
    Ok(text.parse().map_err(|_| format!("{text:?} is not an address such as 127.0.0.1:7000"))?)
}

/// Makes a silent peer an error, where it would otherwise block a sync for ever.
///
/// # Errors
///
/// If the system refuses the timeouts.
pub fn with_timeouts(stream: TcpStream) -> Result<TcpStream> {
    const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));
    stream.set_read_timeout(PATIENCE)?;
    stream.set_write_timeout(PATIENCE)?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

/// Serves each connection on a thread of its own, for ever.
pub fn accept(listener: &TcpListener, serve: impl Fn(TcpStream) -> Result<()> + Sync) -> ! {
    let serve = |stream: std::io::Result<TcpStream>| serve(with_timeouts(stream?)?);
    thread::scope(|scope| {
        loop {
            let stream = listener.accept().map(|(stream, _)| stream);
            scope.spawn(|| {
                serve(stream).inspect_err(|error| eprintln!("a request failed: {error}"))
            });
        }
    })
}

#[cfg(all(doctest, feature = "rocksdb"))]
#[doc = include_str!("../../docs/embedding.md")]
struct TheManualsSnippets;

#[cfg(doctest)]
#[doc = include_str!("../../docs/backups.md")]
struct TheBackupSnippets;
