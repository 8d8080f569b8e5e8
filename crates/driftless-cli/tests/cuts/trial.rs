//! Cuts one command, and checks what it leaves.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use crate::fault::{Cut, Ended, Fault, run};
use crate::scene::{Scene, copy_of};
use crate::state::State;

const SIGKILL: i32 = 9;

pub(crate) struct Case {
    scene: Scene,
    line: &'static str,
    once_done: Option<&'static str>,
}

/// A command in its scene, and the states before and after a run that nothing disturbs.
struct Trial<'a> {
    case: &'a Case,
    line: String,
    scene: &'a Path,
    before: State,
    after: State,
}

impl Case {
    /// `ENGINE` in the line stands for the engine's name.
    pub(crate) fn new(scene: Scene, line: &'static str) -> Self {
        Self { scene, line, once_done: None }
    }

    /// For a command that refuses to do its work twice, with this phrase.
    pub(crate) fn once_done_says(self, phrase: &'static str) -> Self {
        Self { once_done: Some(phrase), ..self }
    }

    pub(crate) fn check(&self, engine: &str) {
        let (scene, line) = (self.scene.build(engine), self.line.replace("ENGINE", engine));
        let undisturbed = copy_of(scene.path());
        let whole = run(undisturbed.path(), &line, None);
        assert!(has_finished(&whole), "{whole:?}");
        let (before, after) = (State::of(scene.path()), State::of(undisturbed.path()));
        assert!(before != after && whole.steps > 0, "the command did nothing: {whole:?}");

        let trial = Trial { case: self, line, scene: scene.path(), before, after };
        for cut in cuts(whole.steps, &trial.line) {
            // Shown only if the test fails.
            println!("`{}`: {cut:?} of {}", trial.line, whole.steps);
            trial.cut(cut);
        }
    }
}

/// By default, one kill and one full disk. The line is the seed, so commands differ in the steps.
pub(crate) fn cuts(steps: u64, line: &str) -> Vec<Cut> {
    let mut random = fastrand::Rng::with_seed(line.bytes().map(u64::from).sum());
    let (faults, count) = match std::env::var("DRIFTLESS_CUTS") {
        Ok(count) => (vec![Fault::Kill, Fault::Full, Fault::Frozen], count.parse().unwrap()),
        Err(_) => (vec![Fault::Kill, if random.bool() { Fault::Full } else { Fault::Frozen }], 1),
    };
    let some = |fault| {
        let steps = random.choose_multiple(0..steps, count);
        steps.into_iter().map(move |step| Cut { fault, step })
    };
    faults.into_iter().flat_map(some).collect()
}

/// Exit code 1 is an answer, as when `verify` has found something.
fn has_finished(ended: &Ended) -> bool {
    matches!(ended.status.code(), Some(0 | 1))
}

impl Trial<'_> {
    fn cut(&self, cut: Cut) {
        let here = copy_of(self.scene);
        let ended = run(here.path(), &self.line, Some(cut));
        assert!(!ended.errors.contains("panicked"), "{ended:?}");
        let left = State::of(here.path());
        left.assert_between(&self.before, &self.after);
        if has_finished(&ended) {
            left.assert_same(&self.after);
        } else if cut.fault == Fault::Kill {
            // Its peer may have been the one to die.
            assert!(
                ended.status.signal() == Some(SIGKILL) || self.line.contains("exec:"),
                "{ended:?}"
            );
        } else {
            assert!(
                ended.status.code() == Some(2) && ended.errors.contains("No space"),
                "{ended:?}"
            );
        }

        // What is left can be read while the disk is still full.
        for replica in left.replicas() {
            let frozen = Cut { fault: Fault::Frozen, step: 0 };
            let status = run(here.path(), &format!("status {replica}"), Some(frozen));
            assert!(status.status.success() && status.output.contains("root"), "{status:?}");
        }

        let again = run(here.path(), &self.line, None);
        let was_done = self.case.once_done.is_some_and(|phrase| again.errors.contains(phrase));
        assert!(has_finished(&again) || was_done, "{again:?}");
        State::of(here.path()).assert_same(&self.after);
    }
}
