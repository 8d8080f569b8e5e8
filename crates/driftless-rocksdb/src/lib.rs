//! The RocksDB backend of driftless.
