//! The flags that fix a new collection's settings.

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use driftless::{KeyScope, Mode, Settings};
use serde::{Deserialize, Serialize};

use crate::input::open_input;
use crate::keys::KeysArgs;
use crate::safeguards::ClusterArgs;

const MAX_SECRET_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ModeName {
    /// The later write wins, and deletes spread
    #[default]
    Versioned,
    /// Records are compared by key and value alone, and deletes leave no trace
    Content,
    /// Like versioned, with each version given by the writer
    CallerVersioned,
}

impl ModeName {
    pub(crate) fn of(mode: Mode) -> Result<Self> {
        Ok(match mode {
            Mode::Versioned => Self::Versioned,
            Mode::Content => Self::Content,
            Mode::CallerVersioned => Self::CallerVersioned,
            other => bail!("this program does not know the mode {other:?}: upgrade it"),
        })
    }
}

impl fmt::Display for ModeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Args, Debug)]
pub(crate) struct SettingsArgs {
    /// How records are compared; every replica must use the same [default: versioned]
    #[arg(long)]
    mode: Option<ModeName>,
    /// Hash with this file's secret, for data that strangers choose; every replica needs the same
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    #[command(flatten)]
    keys: KeysArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl SettingsArgs {
    /// Whether any flag for a collection was given.
    pub(crate) fn are_given(&self) -> bool {
        self.mode.is_some() || self.secret_file.is_some() || self.keys.are_given()
    }

    pub(crate) fn read(&self) -> Result<Chosen> {
        let secret = self.secret_file.as_deref().map(read_secret).transpose()?;
        let (keys, cluster) = (self.keys.read()?, self.cluster.clone());
        Ok(Chosen { mode: self.mode.unwrap_or_default(), secret, keys, cluster })
    }

    pub(crate) fn read_for_follower(&self) -> Result<Chosen> {
        ensure!(
            self.mode.is_none_or(|mode| mode == ModeName::Content),
            "a follower is always in content mode, since its database has no versions: leave out --mode"
        );
        Ok(Chosen { mode: ModeName::Content, ..self.read()? })
    }
}

/// A final line end is no part of a secret: editors add and convert it unseen.
fn read_secret(path: &Path) -> Result<Vec<u8>> {
    let (mut secret, shown) = (Vec::new(), path.display());
    open_input(path)?
        .take(MAX_SECRET_BYTES as u64 + 1)
        .read_to_end(&mut secret)
        .with_context(|| format!("cannot read {shown}"))?;
    let advice = "make one with `openssl rand -hex 32`";
    ensure!(
        secret.len() <= MAX_SECRET_BYTES,
        "{shown} is over {MAX_SECRET_BYTES} bytes, too long for a secret: {advice}"
    );
    while secret.pop_if(|byte| matches!(byte, b'\r' | b'\n')).is_some() {}
    ensure!(!secret.is_empty(), "the secret in {shown} is empty: {advice}");
    Ok(secret)
}

/// Settings in a form that can travel to the directory's server.
#[derive(Serialize, Deserialize)]
pub(crate) struct Chosen {
    pub(crate) mode: ModeName,
    secret: Option<Vec<u8>>,
    #[serde(default)]
    pub(crate) keys: KeyScope,
    /// It is the replica's, so [`to_library`](Self::to_library) leaves it to be applied apart.
    pub(crate) cluster: ClusterArgs,
}

impl Chosen {
    /// Closes the directory to other users if it is to hold a key derived from a secret, since
    /// the engines create their files readable by all.
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub(crate) fn protect(&self, dir: &Path) -> Result<()> {
        #[cfg(unix)]
        if self.secret.is_some() {
            use std::os::unix::fs::PermissionsExt;
            let failed = || format!("cannot close {} to other users", dir.display());
            let mut permissions = dir.metadata().with_context(failed)?.permissions();
            permissions.set_mode(permissions.mode() & !0o077);
            std::fs::set_permissions(dir, permissions).with_context(failed)?;
        }
        Ok(())
    }

    pub(crate) fn to_library(&self) -> Settings {
        let settings = Settings::new(match self.mode {
            ModeName::Versioned => Mode::Versioned,
            ModeName::Content => Mode::Content,
            ModeName::CallerVersioned => Mode::CallerVersioned,
        });
        let settings = settings.keys(self.keys.clone());
        match &self.secret {
            Some(secret) => settings.secret(secret),
            None => settings,
        }
    }
}

impl fmt::Debug for Chosen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chosen").field("mode", &self.mode).finish_non_exhaustive()
    }
}
