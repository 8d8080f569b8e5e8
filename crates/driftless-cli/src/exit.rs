//! The exit codes that scripts rely on.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Exit {
    Success,
    /// The answer is no: the key is absent, the replicas differ, or a check failed.
    Negative,
    /// An error, which has been reported.
    Failed,
}

impl Exit {
    pub(crate) fn success_if(condition: bool) -> Self {
        if condition { Self::Success } else { Self::Negative }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        match exit {
            Exit::Success => Self::SUCCESS,
            Exit::Negative => Self::from(1),
            Exit::Failed => Self::from(2),
        }
    }
}
