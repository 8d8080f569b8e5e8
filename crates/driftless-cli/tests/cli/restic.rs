//! The recipe of docs/backups.md, on two real restic repositories.

use serde_json::json;

use crate::pages::blocks;
use crate::support::Sandbox;

#[test]
fn a_sketch_of_restics_list_names_the_blobs_that_the_other_repository_lacks() {
    let here = Sandbox::new();
    let run = |script: &str| {
        here.shell(&format!("set -e; export RESTIC_PASSWORD=test RESTIC_CACHE_DIR=cache\n{script}"))
    };
    let [offsite, onsite]: [String; 2] =
        blocks("backups.md")["Comparing two repositories"].clone().try_into().unwrap();
    let backup = "restic --repo onsite backup files";
    run(&format!(
        "mkdir files; echo 1815 > files/ada; restic --repo onsite init; {backup}
         cp -R onsite offsite; echo 1912 > files/alan; {backup}"
    ))
    .exits(0);
    run(&offsite).exits(0);
    assert_eq!(here.path("offsite.sketch").metadata().unwrap().len() / 1000, 8);
    let found = run(&onsite).exits(1).text();

    let mut named: Vec<_> =
        found.lines().filter_map(|line| line.strip_prefix("only_a\t")).collect();
    named.sort();
    let expected = run("grep -vxFf offsite.txt onsite.txt | LC_ALL=C sort").text();
    assert_eq!(named, expected.lines().collect::<Vec<_>>());
    let new_file = run("sha256sum files/alan").text();
    assert!(named.contains(&&*format!("data {}", &new_file[..64])), "{found}");
    here.ok("diff offsite-ids offsite.sketch --json").has(json!({"in_sync": true}));
}
