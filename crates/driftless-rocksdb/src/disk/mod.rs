//! Readers of RocksDB's files, which need no open database and change nothing.
//!
//! RocksDB passes over much that it cannot read, and its C interface hides some of the rest. These
//! readers tell what the files really hold. They decide nothing. A file that is malformed gives
//! [`InvalidData`](std::io::ErrorKind::InvalidData), and one in a format that they do not know
//! gives [`Unsupported`](std::io::ErrorKind::Unsupported).

pub(crate) mod batch;
mod block;
mod bytes;
mod compression;
mod ids;
pub(crate) mod log;
pub(crate) mod manifest;
pub(crate) mod names;
pub(crate) mod options_file;
pub(crate) mod table;
