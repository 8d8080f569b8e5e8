//! The README's commands.

use crate::support::Sandbox;

pub(crate) const README: &str =
    include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", env!("CARGO_PKG_README")));

#[test]
fn the_readme_session_repairs_both_replicas() {
    let blocks = README.split("```sh\n").filter_map(|rest| Some(rest.split_once("```")?.0));
    let session: String = blocks.filter(|block| block.starts_with("driftless ")).collect();
    let here = Sandbox::new();
    here.shell(&format!("set -e\n{session}")).exits(0);
    for dir in ["a", "b"] {
        assert_eq!(here.records(dir), ["ada=1815", "alan=1912"]);
    }
}
