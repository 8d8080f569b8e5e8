//! `put`, `get` and `delete`.

use std::ffi::OsString;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use driftless::limits::MAX_VALUE_BYTES;
use driftless::{Collection, Mode, Version, Written};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::format::{Fields, Spelling, from_hex, write_json_line};
use crate::{escape, scope};

/// An argument exactly as the shell passed it, which need not be UTF-8.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Raw(Vec<u8>);

impl From<OsString> for Raw {
    fn from(argument: OsString) -> Self {
        Self(argument.into_encoded_bytes())
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
struct Address {
    /// The record's key
    #[arg(allow_negative_numbers = true)]
    key: Raw,
    /// Keys and values are in hexadecimal
    #[arg(long)]
    hex: bool,
    #[command(flatten)]
    collection: scope::One,
}

impl Address {
    fn decode(&self, Raw(bytes): &Raw) -> Result<Vec<u8>> {
        if self.hex {
            from_hex(bytes).map_err(|cause| anyhow!("{} {cause}", escape::excerpt(bytes)))
        } else {
            Ok(bytes.clone())
        }
    }

    fn key(&self) -> Result<Vec<u8>> {
        self.decode(&self.key)
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
struct At {
    /// The write's version, in a caller-versioned collection
    #[arg(long, value_name = "VERSION")]
    at: Option<u64>,
}

impl At {
    /// Puts a value or deletes the key. The answer is no if the version came too late.
    fn write(
        &self,
        job: &Job<'_>,
        collection: &Collection,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<Exit> {
        let (name, mode) = (escape::name(collection.name()), collection.settings().mode());
        let written = match (self.at.map(Version::new), mode == Mode::CallerVersioned, value) {
            (None, true, _) => bail!("\"{name}\" is caller-versioned: give --at VERSION"),
            (Some(_), false, _) => bail!("\"{name}\" is not caller-versioned: leave out --at"),
            (Some(version), _, Some(value)) => collection.put_at(key, value, version),
            (Some(version), _, None) => collection.delete_at(key, version),
            (None, _, Some(value)) => collection.put(key, value).map(|()| Written::Applied),
            (None, _, None) => collection.delete(key).map(|()| Written::Applied),
        }?;
        job.replica.flush()?;
        Ok(Exit::success_if(written == Written::Applied))
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Put {
    #[command(flatten)]
    address: Address,
    /// The record's value
    #[arg(allow_negative_numbers = true, required_unless_present = "value_file")]
    value: Option<Raw>,
    /// Take the value's bytes from a file, or from standard input for -
    #[arg(long, value_name = "FILE", conflicts_with = "value")]
    #[serde(skip)]
    pub(crate) value_file: Option<PathBuf>,
    #[command(flatten)]
    version: At,
}

impl Put {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let collection = self.address.collection.open(job.replica)?;
        let key = self.address.key()?;
        let value = match &self.value {
            Some(value) => self.address.decode(value)?,
            None => read_value(job.input)?,
        };
        self.version.write(job, &collection, &key, Some(&value))
    }
}

fn read_value(input: &mut dyn Read) -> Result<Vec<u8>> {
    let mut value = Vec::new();
    input
        .take(MAX_VALUE_BYTES as u64 + 1)
        .read_to_end(&mut value)
        .context("cannot read the value")?;
    ensure!(
        value.len() <= MAX_VALUE_BYTES,
        "the value is longer than the limit of {MAX_VALUE_BYTES} bytes: split it over several keys"
    );
    Ok(value)
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Get {
    #[command(flatten)]
    address: Address,
    /// Write the value's exact bytes, with no line end and no escapes
    #[arg(long, conflicts_with = "json")]
    raw: bool,
}

impl Get {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let key = self.address.key()?;
        let Some(value) = self.address.collection.open(job.replica)?.get(&key)? else {
            return Ok(Exit::Negative);
        };
        if job.style.json {
            let fields =
                Fields(&[("key", &key), ("value", &value)], Spelling::hex_if(self.address.hex));
            write_json_line(job.output, &fields)?;
        } else if self.raw {
            job.output.write_all(&value)?;
        } else if self.address.hex {
            writeln!(job.output, "{}", hex::encode(value))?;
        } else if job.style.terminal {
            writeln!(job.output, "{}", escape::text(&value))?;
        } else {
            job.output.write_all(&value)?;
            job.output.write_all(b"\n")?;
        }
        Ok(Exit::Success)
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Delete {
    #[command(flatten)]
    address: Address,
    #[command(flatten)]
    version: At,
}

impl Delete {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let collection = self.address.collection.open(job.replica)?;
        self.version.write(job, &collection, &self.address.key()?, None)
    }
}
