//! Each part of the core names only the parts below it.

use std::fs;
use std::path::{Path, PathBuf};

/// The parts of a module, from the lowest up. Those that share a line may not name each other.
const LAYERS: [(&str, &[&str]); 3] = [
    (
        "",
        &[
            "backend side scope parallel",
            "error keys",
            "limits deadline",
            "codec",
            "record",
            "digest",
            "store",
            "sync",
            "api plain",
            "estimate presence summary",
            "serve",
        ],
    ),
    (
        "store",
        &[
            "options disk",
            "clock cluster",
            "index purge",
            "collection",
            "sort drift",
            "catalog",
            "journal replaced",
            "view write",
            "maintain snapshot install undo follow",
        ],
    ),
    (
        "sync",
        &[
            "wire cost",
            "session strategy",
            "planner",
            "report",
            "options",
            "protocol",
            "repair",
            "initiator responder",
            "relay",
        ],
    ),
];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The paths that a tree such as `a::{b, c::{d, e}}` stands for, and what follows it.
fn expand(text: &str) -> (Vec<Vec<String>>, &str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut paths = Vec::new();
        while !rest.trim_start().starts_with('}') {
            let (more, after) = expand(rest);
            paths.extend(more);
            let end = after.find([',', '}']).unwrap();
            rest = after[end..].strip_prefix(',').unwrap_or(&after[end..]);
        }
        return (paths, &rest.trim_start()[1..]);
    }
    let end = text.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(text.len());
    let (name, rest) = text.split_at(end);
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Vec::new()], rest), expand);
    (tails.into_iter().map(|tail| [vec![name.to_owned()], tail].concat()).collect(), rest)
}

/// What the code of `module` names, from the top of the crate. Its tests may name anything.
fn named(module: &[&str], source: &str) -> Vec<Vec<String>> {
    let source = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = source.lines().filter(|line| !line.trim_start().starts_with("//"));
    let code = lines.collect::<Vec<_>>().join("\n").replace("pub(in crate::", "pub(in ");
    let starts = ["crate::", "super::"].into_iter().flat_map(|start| code.match_indices(start));
    let starts = starts.filter(|&(at, _)| !code[..at].ends_with("::"));
    let resolve = |path: Vec<String>| {
        let ups = path.iter().take_while(|name| *name == "super").count();
        let base = if ups == 0 { &[] } else { &module[..module.len().saturating_sub(ups)] };
        base.iter().map(|name| name.to_string()).chain(path.into_iter().skip(ups.max(1))).collect()
    };
    starts.flat_map(|(at, _)| expand(&code[at..]).0).map(resolve).collect()
}

/// The names in `source` that reach sideways or up, or through the door of its own parent.
fn breaches(module: &[&str], source: &str) -> Vec<String> {
    let mut found = Vec::new();
    for (parent, layers) in LAYERS {
        let depth = usize::from(!parent.is_empty());
        let level =
            |part: &str| layers.iter().position(|line| line.split(' ').any(|one| one == part));
        let Some(&own) = module.get(depth).filter(|_| depth == 0 || module[0] == parent) else {
            continue;
        };
        let own_level = level(own).unwrap_or_else(|| panic!("give {parent}/{own} a layer"));
        for path in named(module, source).into_iter().filter(|path| depth == 0 || path[0] == parent)
        {
            let part = path.get(depth).map_or("", String::as_str);
            if part != own && level(part).is_none_or(|level| level >= own_level) {
                found.push(format!("{} names {}", module.join("::"), path.join("::")));
            }
        }
    }
    found
}

#[test]
fn no_part_names_a_higher_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates/driftless/src");
    let mut found = Vec::new();
    for path in sources(&root) {
        let name = path.strip_prefix(&root).unwrap().with_extension("");
        let module: Vec<_> =
            name.iter().map(|name| name.to_str().unwrap()).filter(|name| *name != "mod").collect();
        if module != ["lib"] && module.last() != Some(&"tests") {
            found.extend(breaches(&module, &fs::read_to_string(&path).unwrap()));
        }
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn each_way_of_naming_a_higher_part_is_noticed() {
    let module = ["store", "index", "scan"];
    for (source, count) in [
        ("use crate::store::disk::{Disk, op}; use super::recent::Recent;", 0),
        ("// crate::store::journal\npub(in crate::store) fn page() {}", 0),
        ("use crate::store::journal::Journal;", 1),
        ("use crate::store::{disk::Disk, view::{View, Views as All}};", 2),
        ("use super::super::purge::Floor;", 1),
        ("use crate::store::Store;", 1),
        ("fn page() { crate::sync::relay(); }", 1),
        ("use crate::Replica;", 1),
    ] {
        assert_eq!(breaches(&module, source).len(), count, "{source}");
    }
}
