//! The flags that limit a collection, or a comparison, to some keys.

use anyhow::{Context, Result, ensure};
use clap::Args;
use driftless::KeyScope;

#[derive(Args, Clone, Debug)]
pub(crate) struct KeysArgs {
    /// Only the keys that start with this; may be repeated [default: every key]
    #[arg(long, value_name = "PREFIX", allow_hyphen_values = true)]
    prefix: Vec<String>,
    /// Leave out the keys that start with this; may be repeated
    #[arg(long, value_name = "PREFIX", allow_hyphen_values = true)]
    exclude_prefix: Vec<String>,
    /// The prefixes are in hexadecimal
    #[arg(long)]
    hex: bool,
}

impl KeysArgs {
    pub(crate) fn are_given(&self) -> bool {
        !(self.prefix.is_empty() && self.exclude_prefix.is_empty())
    }

    pub(crate) fn read(&self) -> Result<KeyScope> {
        ensure!(
            self.are_given() || !self.hex,
            "--hex applies to --prefix and --exclude-prefix here: give one, or leave it out"
        );
        let mut scope = KeyScope::all();
        for prefix in &self.prefix {
            scope = scope.include_prefix(self.bytes(prefix)?);
        }
        for prefix in &self.exclude_prefix {
            scope = scope.exclude_prefix(self.bytes(prefix)?);
        }
        ensure!(
            scope.ranges().next().is_some(),
            "--exclude-prefix leaves no key: it must not cover all that --prefix includes"
        );
        Ok(scope)
    }

    fn bytes(&self, prefix: &str) -> Result<Vec<u8>> {
        // An unset variable in a script would otherwise include every key.
        ensure!(!prefix.is_empty(), "a prefix must not be empty: leave the flag out for every key");
        if !self.hex {
            return Ok(prefix.into());
        }
        let digits = prefix.strip_prefix("0x").unwrap_or(prefix);
        hex::decode(digits).with_context(|| format!("the prefix {prefix:?} is not hexadecimal"))
    }
}
