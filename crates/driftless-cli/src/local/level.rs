//! The end of `follow`: says what a follower holds, now that it has caught up.

use std::fmt;

use anyhow::{Context, Result, ensure};
use driftless::{Following, LogIndex};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::safeguards::ClusterArgs;
use crate::{escape, units};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Level {
    /// The database that the user named, by its real path.
    pub(crate) database: String,
    pub(crate) cluster: ClusterArgs,
}

impl Level {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let following = job.replica.following().context("this directory is no follower")?;
        ensure!(
            following.path.display().to_string() == self.database,
            "{} follows {}: give a new directory",
            job.dir.display(),
            following.path.display()
        );
        self.cluster.apply(job.replica)?;
        let log_index = job.replica.log_index()?.as_ref().map(LogIndex::number);
        for collection in job.replica.collections()? {
            let (name, records) = (collection.name(), collection.status()?.records());
            let followed = Followed::of(&following, name);
            job.confirm(&Line { collection: name, records, log_index, followed })?;
        }
        if !job.style.json {
            writeln!(job.output, "{}", Story(&following))?;
        }
        Ok(Exit::Success)
    }
}

/// The fields that a follower adds to a collection's line of JSON.
#[derive(Serialize)]
pub(super) struct Followed<'a> {
    following: String,
    rereads: u64,
    reread_causes: &'a [String],
    compaction_filter: Option<&'a str>,
}

impl<'a> Followed<'a> {
    pub(super) fn of(following: &'a Following, collection: &str) -> Self {
        Self {
            following: following.path.display().to_string(),
            rereads: following.rereads,
            reread_causes: &following.reread_causes,
            compaction_filter: following.filters.get(collection).map(String::as_str),
        }
    }
}

/// What follows a collection's own line of text.
impl fmt::Display for Followed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.compaction_filter.map_or(Ok(()), |filter| {
            write!(
                f,
                "\n  has the compaction filter {}, whose changes `driftless verify` takes in",
                escape::name(filter)
            )
        })
    }
}

/// What a follower follows, and why it last had to read rows again.
pub(super) struct Story<'a>(pub(super) &'a Following);

impl fmt::Display for Story<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Following { path, rereads, reread_causes, .. } = self.0;
        let path = escape::message(&path.display().to_string());
        write!(f, "following {path}, with {}", units::count(*rereads, "reread"))?;
        if *rereads > 0 {
            write!(f, "; the last was for {}", reread_causes.join("; "))?;
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Line<'a> {
    collection: &'a str,
    records: u64,
    log_index: Option<u64>,
    #[serde(flatten)]
    followed: Followed<'a>,
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = units::count(self.records, "record");
        write!(f, "{}: {records}{}", escape::name(self.collection), self.followed)
    }
}
