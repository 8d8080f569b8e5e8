//! Clocks, and the statistics that tame their noise.

use std::thread;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;

use crate::Outcome;

/// What some work took.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Spent {
    /// By the clock on the wall.
    pub wall: Duration,
    /// On all of the process's threads, the engine's own included.
    pub cpu: Duration,
}

impl std::ops::AddAssign for Spent {
    fn add_assign(&mut self, more: Self) {
        self.wall += more.wall;
        self.cpu += more.cpu;
    }
}

/// Runs `work` once.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Spent) {
    let (wall, cpu) = (Instant::now(), ProcessTime::now());
    let outcome = work();
    (outcome, Spent { wall: wall.elapsed(), cpu: cpu.elapsed() })
}

/// The middle value, or the higher of two. There must be one.
pub fn median<T: Ord>(values: impl IntoIterator<Item = T>) -> T {
    let mut values: Vec<T> = values.into_iter().collect();
    values.sort_unstable();
    values.swap_remove(values.len() / 2)
}

/// Repeats the same work for about a fifth of a second, and keeps the run that took the least `time`.
pub fn quickest<T>(mut run: impl FnMut() -> T, time: impl Fn(&T) -> Duration) -> T {
    const MAX_RUNS: usize = 15;
    let (began, first) = (Instant::now(), run());
    let more = (1..MAX_RUNS).take_while(|_| began.elapsed() < Duration::from_millis(200));
    more.map(|_| run())
        .fold(first, |best, next| if time(&next) < time(&best) { next } else { best })
}

/// Runs a long experiment up to three times, and starts none after a quarter of a minute.
///
/// # Errors
///
/// The first failure of the experiment.
pub fn rounds<T>(mut run: impl FnMut() -> Outcome<T>) -> Outcome<Vec<T>> {
    let began = Instant::now();
    (0..3).take_while(|_| began.elapsed() < Duration::from_secs(15)).map(|_| run()).collect()
}

/// Waits until the engines' background threads have finished what an earlier step gave them.
pub fn await_quiet() {
    const WINDOW: Duration = Duration::from_millis(40);
    const MAX_WINDOWS: usize = 1500;
    for _ in 0..MAX_WINDOWS {
        if timed(|| thread::sleep(WINDOW)).1.cpu < WINDOW / 20 {
            return;
        }
    }
}
