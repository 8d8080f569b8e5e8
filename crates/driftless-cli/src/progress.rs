//! Progress bars, which appear on standard error only if it is a terminal, and leave no trace.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Whether a command may draw progress. One that runs inside a server may not.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Progress {
    Shown,
    #[default]
    Hidden,
}

impl Progress {
    /// No progress if `condition` holds, as when the output goes to the same terminal.
    pub(crate) fn unless(self, condition: bool) -> Self {
        if condition { Self::Hidden } else { self }
    }

    /// For work of a known size.
    pub(crate) fn bar(self, task: impl Into<String>, total: u64) -> ProgressBar {
        let bar = self.start(task.into(), "{msg} [{bar:30}] {human_pos}/{human_len}, {eta} left");
        bar.set_length(total);
        bar
    }

    /// For work that counts some `unit` towards an unknown end.
    pub(crate) fn counter(self, task: impl Into<String>, unit: &str) -> ProgressBar {
        self.start(task.into(), &format!("{{spinner}} {{msg}}: {{human_pos}} {unit}, {{elapsed}}"))
    }

    /// For work that has nothing to count.
    pub(crate) fn spinner(self, task: impl Into<String>) -> ProgressBar {
        self.start(task.into(), "{spinner} {msg}, {elapsed}")
    }

    fn start(self, task: String, template: &str) -> ProgressBar {
        let bar = match self {
            Self::Shown => ProgressBar::no_length(),
            Self::Hidden => ProgressBar::hidden(),
        };
        if bar.is_hidden() {
            return bar;
        }
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style.progress_chars("=> "));
        }
        let bar = bar.with_message(task).with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(120));
        bar
    }
}
