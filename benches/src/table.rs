//! Markdown tables, printed a row at a time so that a long run shows its progress.

use std::fmt::Display;
use std::time::Duration;

/// Starts a table.
pub fn table(title: &str, columns: &[impl AsRef<str>]) {
    let names: Vec<&str> = columns.iter().map(AsRef::as_ref).collect();
    println!("\n## {title}\n\n| {} |\n|{}", names.join(" | "), "---|".repeat(names.len()));
}

/// Prints its next row.
pub fn row(cells: &[&dyn Display]) {
    println!("|{}", cells.iter().map(|cell| format!(" {cell} |")).collect::<String>());
}

/// A number with its thousands set apart.
pub fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// A size, to three figures.
pub fn bytes(size: u64) -> String {
    if size < 1000 { format!("{size} B") } else { scaled(size as f64 / 1e3, &["kB", "MB", "GB"]) }
}

/// A duration, to three figures.
pub fn time(duration: Duration) -> String {
    scaled(duration.as_nanos() as f64, &["ns", "µs", "ms", "s"])
}

fn scaled(value: f64, units: &[&str]) -> String {
    if value >= 999.5 && units.len() > 1 {
        return scaled(value / 1e3, &units[1..]);
    }
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {}", units[0])
}
