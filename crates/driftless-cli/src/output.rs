//! Standard output: text for people, or one JSON object a line for scripts.

use std::fmt;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};

use serde::{Deserialize, Serialize};

use crate::format::write_json_line;

/// Who reads the output.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Style {
    pub(crate) json: bool,
    pub(crate) terminal: bool,
}

impl Style {
    pub(crate) fn detect(json: bool) -> Self {
        Self { json, terminal: io::stdout().is_terminal() }
    }

    /// Prints a result in the form that was asked for.
    pub(crate) fn print(
        self,
        out: &mut dyn Write,
        result: &(impl Serialize + fmt::Display),
    ) -> io::Result<()> {
        if self.json { write_json_line(out, result) } else { writeln!(out, "{result}") }
    }
}

/// Buffered standard output, whose writes fail once its reader has gone. Flush it.
pub(crate) fn stdout() -> impl Write + Send {
    BufWriter::with_capacity(64 * 1024, Stdout)
}

/// Like [`stdout`], but output that nobody reads is dropped, so that a command finishes its work
/// and its exit code keeps its meaning.
pub(crate) fn lenient_stdout() -> impl Write + Send {
    BufWriter::new(Lenient(Stdout))
}

/// Whether an error is only that the reader of standard output has gone. A broken pipe to a peer
/// is a real error, so the kind alone does not tell.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().filter_map(|cause| cause.downcast_ref()).any(is_closed)
}

fn is_closed(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<Closed>())
}

#[derive(Debug)]
struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for Closed {}

struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(attribute)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(attribute)
    }
}

fn attribute(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::BrokenPipe => io::Error::new(ErrorKind::BrokenPipe, Closed),
        kind => io::Error::new(kind, format!("cannot write to standard output: {error}")),
    }
}

struct Lenient(Stdout);

impl Write for Lenient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .write(bytes)
            .or_else(|error| if is_closed(&error) { Ok(bytes.len()) } else { Err(error) })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().or_else(|error| if is_closed(&error) { Ok(()) } else { Err(error) })
    }
}

/// Lays rows out in columns, the first `left` of them aligned left and the others right.
pub(crate) fn table<const N: usize>(
    out: &mut dyn Write,
    heading: [&str; N],
    rows: &[[String; N]],
    left: usize,
) -> io::Result<()> {
    let heading = heading.map(String::from);
    let lines = || std::iter::once(&heading).chain(rows);
    let width = |column: usize| lines().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    for row in lines() {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.chars().count());
            if column < left { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}
