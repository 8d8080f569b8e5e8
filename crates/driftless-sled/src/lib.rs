//! The sled backend of driftless.
