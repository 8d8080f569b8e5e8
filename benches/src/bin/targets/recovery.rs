//! Opening after `kill -9`. The victim is a child process, which leaves as much unsaved as the
//! default options ever allow.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use driftless::{Replica, ReplicaOptions};
use driftless_benches::{Outcome, Scorecard, count, records, time, timed};
use driftless_tests::{Engine, SAMPLES, Sample};

use crate::engines::{Raw, each_engine};
use crate::pairs::Base;

/// The argument that makes this program the victim.
pub(crate) const VICTIM: &str = "--write-until-killed";
/// Writers wait at two checkpoints' worth.
const MAX_UNSAVED: u64 = 2 * 49_152;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    each_engine!(on_a_new_database(scorecard));
    Ok(())
}

fn on_a_new_database<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    measure::<E>(scorecard, &Base::new(E::ENGINE, records().max(MAX_UNSAVED)))
}

pub(crate) fn measure<E: Raw>(scorecard: &mut Scorecard, base: &Base) -> Outcome {
    let mut victim = (Command::new(std::env::current_exe()?).args([VICTIM, E::NAME]))
        .arg(base.database.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let ready = BufReader::new(victim.stdout.take().ok_or("no pipe")?).lines().next();
    victim.kill()?;
    victim.wait()?;
    ready.ok_or("the victim ended by itself")??;

    // RocksDB starts cold, as after a loss of power.
    crate::on_disk::settle_files(base.database.path(), E::ENGINE != Engine::Sled)?;
    let (backend, engines) = timed(|| E::at(base.database.path()));
    let backend = backend?;
    let (replica, ours) = timed(|| Replica::open(backend));
    assert_eq!(replica?.collection(SAMPLES)?.status()?.records(), base.records);
    scorecard.check(
        format!("opening {} records on {} after `kill -9`", count(base.records), E::NAME),
        "≤ 1 s more than the engine",
        format!("{} more than its {}", time(ours.wall), time(engines.wall)),
        ours.wall <= Duration::from_secs(1),
    );
    Ok(())
}

pub(crate) fn write_until_killed(engine: &str, directory: &Path) -> Outcome<ExitCode> {
    each_engine!(overwrite(engine, directory));
    Ok(ExitCode::FAILURE)
}

fn overwrite<E: Raw>(engine: &str, directory: &Path) -> Outcome {
    if engine != E::NAME {
        return Ok(());
    }
    let options = ReplicaOptions::default().checkpoint_interval(2 * MAX_UNSAVED);
    let replica = Replica::open_with(E::at(directory)?, options)?;
    let collection = replica.collection(SAMPLES)?;
    for Sample { key, value } in (0..MAX_UNSAVED).map(Sample::new) {
        collection.put(key, value)?;
    }
    replica.flush()?;
    println!("ready");
    // Should the parent die first, its end of the pipe closes.
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}
