//! A key that a command names, with what was found about it.

use std::fmt;

use driftless::backend::DEFAULT_SPACE;
use serde::{Serialize, Serializer};

use crate::escape;
use crate::format::{Fields, Spelling};

#[derive(Debug)]
pub(crate) struct Finding {
    collection: String,
    key: Vec<u8>,
    state: &'static str,
}

impl Finding {
    pub(crate) fn new(collection: &str, key: &[u8], state: &'static str) -> Self {
        Self { collection: collection.into(), key: key.into(), state }
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let fields = [
            ("collection", self.collection.as_bytes()),
            ("key", &self.key),
            ("state", self.state.as_bytes()),
        ];
        Fields(&fields, Spelling::Plain).serialize(to)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\t{}", self.state, escape::text(&self.key))?;
        if self.collection != DEFAULT_SPACE {
            write!(f, "\t{}", escape::name(&self.collection))?;
        }
        Ok(())
    }
}
