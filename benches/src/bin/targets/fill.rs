//! Filling an empty replica by a sync, beside importing the same records from memory. The source
//! runs on this machine too, so its work competes for the same cores.

use driftless_benches::{
    Outcome, Scorecard, await_quiet, median, records, rounds, row, table, time, timed,
};
use driftless_tests::{Database, Drift, import};

use crate::engines::{Raw, each_engine};
use crate::on_disk::sync;
use crate::pairs::{Base, samples};

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "Filling an empty replica, until all is indexed, checkpointed and on disk",
        &["engine", "import", "sync", "ratio"],
    );
    each_engine!(measure(scorecard));
    Ok(())
}

fn measure<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    let (source, samples) = (Base::new(E::ENGINE, records()), samples(0..records()));
    let both = || {
        let (imported, filled) = (Database::new(E::ENGINE), Database::new(E::ENGINE));
        let replica = imported.open();
        await_quiet();
        let (closed, spent) = timed(|| {
            import(&replica, samples.iter().copied());
            replica.clone().close()
        });
        let importing = closed.map(|()| spent.wall)?;
        drop(replica);

        let replicas = [filled.open(), source.database.open()];
        await_quiet();
        let syncing = sync(&replicas, Drift::one_sided(records()))?;
        let (closed, spent) = timed(|| replicas[0].clone().close());
        Ok((importing, closed.map(|()| syncing + spent.wall)?))
    };
    let (imports, syncs): (Vec<_>, Vec<_>) = rounds(both)?.into_iter().unzip();
    let (import, sync) = (median(imports), median(syncs));
    let ratio = sync.div_duration_f64(import);
    row(&[&E::NAME, &time(import), &time(sync), &format!("{ratio:.2}")]);
    scorecard.ratio(format!("filling an empty replica on {}, over importing", E::NAME), 1.5, ratio);
    Ok(())
}
