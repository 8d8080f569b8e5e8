//! The process that the tests kill: `victim ENGINE DIRECTORY CHECKPOINT_INTERVAL JOB`.
//!
//! The job `sync` or `serve` speaks on standard input and output. A number as the job makes the
//! numbered writes from that one on, and prints the next number after each flush.

use std::io::{self, Read, Write};
use std::thread;

use driftless::{Batch, Replica, ReplicaOptions, Result, ServeOptions, SyncOptions};
use driftless_tests::{Engine, key, numbered_write, value};

const WRITES_PER_FLUSH: u64 = 50;

struct Standard;

impl Read for Standard {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        io::stdin().read(buffer)
    }
}

impl Write for Standard {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [engine, directory, interval, job] = &arguments[..] else { panic!("see the usage") };
    let engine = Engine::ON_DISK.iter().find(|known| format!("{known:?}") == *engine).unwrap();
    let options = ReplicaOptions::default().checkpoint_interval(interval.parse().unwrap());
    let replica = engine.open(directory.as_ref(), options);
    match job.as_str() {
        "sync" => {
            replica.sync(Standard, &SyncOptions::default().link(driftless::Link::Lan)).map(drop)
        }
        "serve" => replica.serve(Standard, &ServeOptions::default()).map(drop),
        first => write(&replica, first.parse().unwrap()),
    }
}

/// Ends only with an error, or when nobody reads what it prints.
fn write(replica: &Replica, first: u64) -> Result<()> {
    let (users, noise) = (replica.collection("users")?, replica.collection("noise")?);
    // A second writer puts journal rows out of order, and in flight during checkpoints.
    thread::spawn(move || (0..).try_for_each(|number| noise.put(key(number % 20), value(number))));
    for number in first.. {
        let mut batch = Batch::new();
        for (key, value) in numbered_write(number) {
            match value {
                Some(value) => batch.put(&users, key, value),
                None => batch.delete(&users, key),
            }
        }
        replica.write(&batch)?;
        if (number + 1).is_multiple_of(WRITES_PER_FLUSH) {
            replica.flush()?;
            println!("{}", number + 1);
        }
    }
    Ok(())
}
