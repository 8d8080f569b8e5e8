//! The recipes in the pages of the manual.

use std::collections::BTreeMap;

use crate::help::manual;

/// The blocks of code under each heading of a page. One for the shell stops at its first failure.
pub(crate) fn blocks(page: &str) -> BTreeMap<String, Vec<String>> {
    let (mut blocks, mut heading) = (BTreeMap::<_, Vec<_>>::new(), String::new());
    for (at, part) in manual(page).split("```").enumerate() {
        if at % 2 == 1 {
            let (language, code) = part.split_once('\n').unwrap();
            let start = if language == "sh" { "set -e\n" } else { "" };
            blocks.entry(heading.clone()).or_default().push(format!("{start}{code}"));
        } else if let Some(line) = part.lines().rfind(|line| line.starts_with('#')) {
            heading = line.trim_start_matches(['#', ' ']).to_owned();
        }
    }
    blocks
}
