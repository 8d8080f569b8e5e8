//! Opens followers, and the passing ones by which a plain database can be a peer.

use std::path::Path;

use anyhow::{Context, Result};
use driftless::{Replica, Settings};
use driftless_sled::SledBackend;

use super::held::{Held, Hold};
use super::still::Still;
use super::{Database, Engine, Turn};

/// What `follow` was told. Whatever is left out stays as the follower has it.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(all(unix, feature = "rocksdb")), allow(dead_code))]
pub(crate) struct Wishes {
    /// With none, all of them.
    pub(crate) collections: Option<Vec<String>>,
    pub(crate) settings: Option<Settings>,
    pub(crate) rows_per_second: Option<u64>,
}

/// The adapter could tell this too, but it may not be compiled in.
pub(crate) fn is_follower(dir: &Path) -> bool {
    dir.join("driftless-follower").exists()
}

/// Opens the follower in `dir`. With `database`, it is made if need be, and must follow that one.
#[cfg(all(unix, feature = "rocksdb"))]
pub(crate) fn open_follower(
    dir: &Path,
    database: Option<&Path>,
    wishes: &Wishes,
) -> Result<Replica> {
    use driftless_rocksdb::{Error, FollowOptions};

    let Wishes { collections, settings, rows_per_second } = wishes.clone();
    let mut options = FollowOptions::default();
    options = collections.into_iter().fold(options, FollowOptions::column_families);
    options = settings.into_iter().fold(options, FollowOptions::settings);
    options = rows_per_second.into_iter().fold(options, FollowOptions::max_read_rate);
    let opened = match database {
        Some(database) => {
            let wal_dir = super::wal_dirs::wal_dir_of(database)?;
            wal_dir.into_iter().fold(options, FollowOptions::wal_dir).follow(database, dir)
        }
        None => options.open(dir),
    };
    opened.map_err(|error| match error.downcast::<Error>() {
        Ok(error) => super::wal_dirs::explain(database.unwrap_or(dir), *error),
        Err(error) => match error.downcast::<driftless::Error>() {
            Ok(error) => (*error).into(),
            Err(error) => anyhow::Error::from_boxed(error),
        },
    })
}

#[cfg(not(all(unix, feature = "rocksdb")))]
pub(crate) fn open_follower(dir: &Path, database: Option<&Path>, _: &Wishes) -> Result<Replica> {
    Database::require_built(database.unwrap_or(dir), Engine::Rocksdb)?;
    anyhow::bail!("{} cannot be a follower, since only Unix has them", dir.display())
}

/// Whether a directory is known to hold a database that driftless does not track.
pub(crate) fn is_plain(dir: &Path) -> Result<bool> {
    let is_whole = super::unfinished(dir).is_none();
    Ok(is_whole && !is_follower(dir) && !super::may_be_tracked(dir, super::detect(dir)?)?)
}

/// Follows a plain database into a temporary directory, which goes when the result is closed.
pub(crate) fn follow_briefly(
    turn: Turn,
    collections: &[String],
    settings: Settings,
) -> Result<Held> {
    let database = turn.dir().to_owned();
    let mut folder = tempfile::Builder::new();
    // The digests hold the database's keys.
    #[cfg(unix)]
    folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let folder = folder.prefix("driftless-").tempdir().context(
        "cannot make a temporary directory for the digests of a plain database: check TMPDIR",
    )?;
    let hold = Hold::take(folder.path())?;
    if super::detect(&database)? == Engine::Rocksdb {
        // RocksDB is read beside its writer, and so needs no turn.
        drop(turn);
        let (collections, settings) = (Some(collections.to_vec()), Some(settings));
        let wishes = Wishes { collections, settings, rows_per_second: None };
        let held = hold.into_held(|dir| open_follower(dir, Some(&database), &wishes))?;
        return Ok(held.in_passing(folder, None));
    }
    let still = Still::of(Database::open_for_reading(&database)?, &database, collections)?;
    let open = |dir: &Path| Ok(Replica::follow(still, SledBackend::open(dir)?, Some(&settings))?);
    Ok(hold.into_held(open)?.in_passing(folder, Some(turn)))
}
