//! Maps the names of trees, which are any bytes, one to one onto the names of spaces.
//!
//! A tree whose name is not UTF-8, or could be mistaken for another's, goes by its name in
//! hexadecimal, so that no tree is ever left out or confused with the default one.

use driftless::backend::DEFAULT_SPACE;

use crate::Error;

const DEFAULT_TREE: &[u8] = b"__sled__default";
const ESCAPE: &str = "sled-hex-";

pub(crate) fn space_of(tree: &[u8]) -> String {
    match str::from_utf8(tree) {
        _ if tree == DEFAULT_TREE => DEFAULT_SPACE.to_owned(),
        Ok(name) if name != DEFAULT_SPACE && !name.starts_with(ESCAPE) => name.to_owned(),
        _ => tree.iter().fold(ESCAPE.to_owned(), |name, byte| name + &format!("{byte:02x}")),
    }
}

/// The tree behind a space.
pub(crate) fn tree_of(space: &str) -> Result<Vec<u8>, Error> {
    let tree = match space.strip_prefix(ESCAPE) {
        Some(hex) => (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok())
            .collect(),
        None if space == DEFAULT_SPACE => Some(DEFAULT_TREE.to_vec()),
        None => Some(space.as_bytes().to_vec()),
    };
    tree.filter(|tree| space_of(tree) == space)
        .ok_or_else(|| Error::ReservedName { name: space.to_owned() })
}
