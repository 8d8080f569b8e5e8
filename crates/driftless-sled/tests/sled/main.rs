//! The sled backend, on real directories.

mod backend;
mod damage;
mod reader;
mod space;
mod support;
