//! A command that only reads gives its answer whenever the disk fills up, and a kill harms nothing.

use crate::fault::{Ended, Fault, run};
use crate::scene::{Scene, copy_of};
use crate::state::State;
use crate::trial::cuts;

const LINES: [&str; 6] =
    ["get a key0007", "export a", "status a", "diff a b", "estimate a b", "sketch a -o -"];

/// The exit code and the output, up to what depends on timing.
fn answer(ended: &Ended) -> (Option<i32>, Vec<&str>) {
    let lines = ended.output.lines().take_while(|line| !line.contains("round trip"));
    (ended.status.code(), lines.collect())
}

fn check(engine: &str) {
    let scene = Scene::Pair.build(engine);
    let before = State::of(scene.path());
    for line in LINES {
        let whole = run(copy_of(scene.path()).path(), line, None);
        assert!(whole.errors.is_empty() && !answer(&whole).1.is_empty(), "{whole:?}");
        for cut in cuts(whole.steps, line) {
            println!("`{line}`: {cut:?} of {}", whole.steps);
            let here = copy_of(scene.path());
            let ended = run(here.path(), line, Some(cut));
            assert!(
                cut.fault == Fault::Kill || answer(&ended) == answer(&whole),
                "{}",
                ended.errors
            );
            State::of(here.path()).assert_same(&before);
        }
    }
}

#[test]
fn sled() {
    check("sled");
}

#[cfg(feature = "rocksdb")]
#[test]
fn rocksdb() {
    check("rocksdb");
}
