//! The README and the pages under `docs/` agree with the tree.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn read(path: &str) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

fn pages() -> Vec<String> {
    let names = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let paths = names.map(|name| format!("docs/{}", name.display()));
    paths.filter(|path| path.ends_with(".md")).collect()
}

/// The lines between the first `start` and the next `end`, without their indentation.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    let (inside, _) = text.split_once(start).unwrap().1.split_once(end).unwrap();
    inside.trim().lines().map(str::trim).collect()
}

#[test]
fn the_readme_snippet_is_the_quickstart_example() {
    let (readme, example) = (read("README.md"), read("examples/src/bin/quickstart.rs"));
    assert_eq!(
        between(&readme, "```rust", "```"),
        between(&example, "// README begins", "// README ends")
    );
}

#[test]
fn the_readme_lists_every_page() {
    let readme = read("README.md");
    for page in pages() {
        assert!(readme.contains(&format!("]({page})")), "{page}");
    }
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|character: char| !character.is_alphanumeric() && character != '-', "")
    };
    for page in pages().into_iter().chain(["README.md".to_owned()]) {
        let (text, here) = (read(&page), root().join(&page));
        let links = text.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { here.clone() } else { here.with_file_name(file) };
            assert!(target.exists(), "{page} links to {link}");
            if !heading.is_empty() {
                let target = fs::read_to_string(target).unwrap();
                let mut headings = target.lines().filter(|line| line.starts_with('#'));
                assert!(headings.any(|line| anchor(line) == heading), "{page} links to {link}");
            }
        }
    }
}
