//! Commands that start and stop the tracking of a database.

pub(crate) mod adopt;
pub(crate) mod detach;
pub(crate) mod follow;
pub(crate) mod init;
