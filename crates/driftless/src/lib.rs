//! Anti-entropy for key-value stores that pays only for what differs.

pub mod backend;
