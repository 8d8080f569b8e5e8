//! `follow`, which makes a directory the follower of another program's RocksDB database.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::directory::{self, Engine, Hold, Wishes};
use crate::exit::Exit;
use crate::input::Input;
use crate::local::level::Level;
use crate::local::{Action, Request};
use crate::output::Style;
use crate::reach::Reached;
use crate::settings::SettingsArgs;

#[derive(Args, Debug)]
#[command(mut_arg("mode", |mode| mode.hide(true)))]
pub(crate) struct Follow {
    /// The RocksDB database, which its own program may have open
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// A new or empty directory for the digests, or the follower that is there
    dir: PathBuf,
    /// Only this column family; may be repeated [default: as before, or else all, later ones too]
    #[arg(long = "collection", value_name = "NAME")]
    collections: Vec<String>,
    /// Follow every column family, where an earlier --collection chose some
    #[arg(long, conflicts_with = "collections")]
    all_collections: bool,
    /// The most rows to read from DB in a second, or 0 for no limit [default: as before, or else 1000000]
    #[arg(long, value_name = "ROWS")]
    read_rate: Option<u64>,
    #[command(flatten)]
    settings: SettingsArgs,
}

impl Follow {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let (database, dir) = (&self.database, &self.dir);
        let given = self.settings.read_for_follower()?;
        ensure!(
            directory::detect(database)? == Engine::Rocksdb,
            "{} is a sled database, which only one process can have open, so it cannot be followed: \
             `driftless diff` and `driftless serve` read it while it is closed",
            database.display()
        );
        let chooses = self.all_collections || !self.collections.is_empty();
        let wishes = Wishes {
            collections: chooses.then(|| self.collections.clone()),
            settings: self.settings.are_given().then(|| given.to_library()),
            rows_per_second: self.read_rate,
        };
        let open = |dir: &_| directory::open_follower(dir, Some(database), &wishes);
        if !directory::is_follower(dir) || directory::engine_of(dir).is_none() {
            directory::check_new_name(dir)?;
            // Before there is a directory to take a turn at, so that a refusal leaves none behind.
            open(dir)?.close()?;
            given.protect(dir)?;
        }
        let real = database
            .canonicalize()
            .with_context(|| format!("cannot read {}", database.display()))?;
        let level = Level { database: real.display().to_string(), cluster: given.cluster };
        let request = Request::new(Action::Level(level), style);
        let mut input: Input = Box::new(io::empty());
        match Reached::with_input(dir, &mut input)? {
            Reached::Free(turn) => {
                request.finish_on(Hold::of(turn)?.into_held(open)?, dir, &mut input, out)
            }
            Reached::Served(served) => {
                ensure!(
                    !chooses && wishes.settings.is_none() && self.read_rate.is_none(),
                    "{} is being served, and takes no flags meanwhile: leave them out, or stop its server",
                    dir.display()
                );
                served.run(&request, input, out)
            }
        }
    }
}
