//! `detach`, which removes everything of driftless from a database.

use std::fmt;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::directory::{self, Database};
use crate::exit::Exit;
use crate::output::Style;

#[derive(Args, Debug)]
pub(crate) struct Detach {
    /// The replica's directory, which no other program has open
    dir: PathBuf,
}

impl Detach {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let engine = directory::detect_after_init(&self.dir)?;
        let hold = directory::Hold::take(&self.dir)?;
        let mut detached = false;
        if directory::may_be_tracked(&self.dir, engine)? {
            let database = hold.open(|dir| Database::open(dir, engine))?;
            detached = database.is_tracked()?;
            // Even if it is not tracked, since an interrupted detach leaves something behind.
            database.detach()?;
        }
        style.print(out, &Detached { detached })?;
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Detached {
    detached: bool,
}

impl fmt::Display for Detached {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.detached {
            "Detached. Keys and values are unchanged; versions and tombstones went with the digests.\n\
             If you adopt it again, a sync may bring back keys that were deleted only here."
        } else {
            "Nothing to do: driftless does not track this database."
        })
    }
}
