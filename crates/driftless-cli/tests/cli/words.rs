//! Two real word lists, on two engines, through a real pipe.

use std::collections::BTreeSet;
use std::fs;

use serde_json::json;

use crate::support::Sandbox;

const AMERICAN: &str = "/usr/share/dict/american-english";
const BRITISH: &str = "/usr/share/dict/british-english";

fn words(path: &str) -> BTreeSet<String> {
    let text = fs::read_to_string(path)
        .expect("install Debian's wamerican and wbritish, as scripts/test does");
    text.lines().map(String::from).collect()
}

#[test]
fn the_american_and_british_word_lists_become_one() {
    let (american, british) = (words(AMERICAN), words(BRITISH));
    let here = Sandbox::with_pair("content");
    here.ok(&format!("import a {AMERICAN} --format lines"));
    here.ok(&format!("import b {BRITISH} --format lines"));

    let only_a: Vec<_> =
        american.difference(&british).map(|word| format!("only_a {word}")).collect();
    let only_b: Vec<_> =
        british.difference(&american).map(|word| format!("only_b {word}")).collect();
    assert!(only_a.len() > 1000 && only_b.len() > 1000, "the lists should differ");
    let counts = json!({"only_a": only_a.len(), "only_b": only_b.len(), "changed": 0});
    let diff = here.run("diff a b --list --json").exits(1).has(counts.clone());
    assert!(diff.named() == [only_a, only_b].concat());

    here.ok("sync a 'exec:driftless serve b --stdio' --json")
        .has(counts)
        .has(json!({"in_sync": true}));

    let union: String = american.union(&british).flat_map(|word| [word, "\n"]).collect();
    for dir in ["a", "b"] {
        assert!(
            here.ok(&format!("export {dir} --format lines")).text() == union,
            "{dir} holds other words"
        );
        here.ok(&format!("verify {dir}"));
    }
    here.ok("diff a b --json").has(json!({"strategy": "none"}));
}
