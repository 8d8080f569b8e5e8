//! Writes the samples of a new format version or revision, for `tests/tests/format` to read from then on.
//!
//! ```text
//! scripts/with-rocksdb cargo run -p driftless-tests --all-features --bin write_samples -- tests/samples/v2
//! ```

use std::path::PathBuf;
use std::{env, fs, io};

use driftless_tests::{Database, Engine, Transcript, copy_directory, sample};

fn main() -> io::Result<()> {
    let folder =
        PathBuf::from(env::args_os().nth(1).ok_or_else(|| io::Error::other("name a new folder"))?);
    // It fails if the folder exists, since the samples of a release must never change.
    fs::create_dir(&folder)?;
    for &engine in Engine::ON_DISK {
        let database = Database::new(engine);
        let replica = database.open_with(sample::options());
        sample::write_history(&replica);
        let name = replica.engine();
        drop(replica);
        copy_directory(database.path(), &folder.join(format!("{name}-closed")))?;

        let replica = database.open_with(sample::options());
        sample::write_tail(&replica);
        replica.flush()?;
        copy_directory(database.path(), &folder.join(format!("{name}-crashed")))?;
    }
    fs::create_dir(folder.join("conversations"))?;
    for name in sample::CONVERSATIONS {
        let [a, b] = sample::drifted();
        let Transcript { client, server } =
            Transcript::record(&b, |stream| sample::converse(name, &a, stream));
        fs::write(folder.join(format!("conversations/{name}.client")), client)?;
        fs::write(folder.join(format!("conversations/{name}.server")), server)?;
    }
    fs::create_dir(folder.join("summaries"))?;
    let users = sample::drifted()[1].collection("users")?;
    for (name, kind) in sample::SUMMARIES {
        fs::write(folder.join("summaries").join(name), users.summary(kind)?.to_bytes())?;
    }
    Ok(())
}
