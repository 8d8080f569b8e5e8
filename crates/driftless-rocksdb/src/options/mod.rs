//! RocksDB's options: what each one bears on, and those with which a database is opened.

pub(crate) mod judge;
pub(crate) mod merge;
pub(crate) mod owner;
pub(crate) mod restore;
pub(crate) mod table;
pub(crate) mod tuning;
