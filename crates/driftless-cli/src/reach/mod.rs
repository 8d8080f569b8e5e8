//! How a command gets at a replica: through the process that holds the directory, if that takes
//! guests, or else by opening it when its turn has come.

#[cfg(unix)]
pub(crate) mod address;
#[cfg_attr(not(unix), path = "unsupported.rs")]
mod client;
mod terms;
#[cfg(unix)]
pub(crate) mod wire;

use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) use self::client::{Parting, Served};
pub(crate) use self::terms::{Access, Door};
use crate::directory::{self, Turn, Waiting};

/// So much of a waiting command's input is kept in memory, and the rest in a nameless file.
const MAX_INPUT_MEMORY_BYTES: usize = 4 << 20;

pub(crate) enum Reached {
    Served(Served),
    Free(Turn),
}

impl Reached {
    /// For a command that is one end of a sync. It gives up once `is_abandoned`.
    ///
    /// # Errors
    /// If `dir` holds no database, or no turn comes.
    pub(crate) fn as_peer(dir: &Path, is_abandoned: impl Fn() -> bool) -> Result<Self> {
        Self::wait(dir, true, |_| {
            ensure!(!is_abandoned(), driftless_net::Error::Stopped);
            Ok(())
        })
    }

    /// For a command that reads `input`, which another command on this directory may be writing,
    /// as in `export a | import a -`. Neither then waits for the other.
    ///
    /// # Errors
    /// If `dir` holds no database, no turn comes, or the input cannot be read.
    pub(crate) fn with_input(dir: &Path, input: &mut Box<dyn Read + Send>) -> Result<Self> {
        directory::detect_after_init(dir)?;
        // With the first byte, the writer has had its turn, or has it now.
        let mut begun = BufReader::new(std::mem::replace(input, Box::new(io::empty())));
        let mut may_go_on = !begun.fill_buf().context("cannot read the input")?.is_empty();
        if may_go_on {
            *input = Box::new(begun);
        }
        Self::wait(dir, false, |waiting| {
            // If it has it now, it cannot finish until its output is read.
            if waiting.is_long() && std::mem::take(&mut may_go_on) {
                let mut copy = tempfile::spooled_tempfile_in(MAX_INPUT_MEMORY_BYTES, dir);
                io::copy(input, &mut copy).context("cannot put the input aside")?;
                copy.rewind()?;
                *input = Box::new(copy);
            }
            Ok(())
        })
    }

    fn wait(
        dir: &Path,
        is_peer: bool,
        mut meanwhile: impl FnMut(&Waiting) -> Result<()>,
    ) -> Result<Self> {
        directory::detect_after_init(dir)?;
        let mut waiting = Waiting::join(dir);
        loop {
            for (door, is_allowed) in [(Door::Main, waiting.may_visit()), (Door::Peers, is_peer)] {
                if is_allowed && let Some(served) = Served::find(dir, door)? {
                    return Ok(Self::Served(served));
                }
            }
            if waiting.try_take() {
                return Ok(Self::Free(waiting.into_turn()));
            }
            meanwhile(&waiting)?;
            waiting.rest()?;
        }
    }
}
