//! The file or pipe that a command reads.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) type Input = Box<dyn Read + Send>;

/// Opens a file, or standard input for `-`.
pub(crate) fn open_input(path: &Path) -> Result<Input> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    ensure!(
        !path.is_dir(),
        "{} is a directory: give a file, or - for standard input",
        path.display()
    );
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Box::new(file))
}
