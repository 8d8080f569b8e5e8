//! An owner and its follower's server, each killed at random while the other goes on.
//!
//! `DRIFTLESS_FOLLOW_KILLS=N` runs more rounds than the usual few.

use std::thread::sleep;
use std::time::Duration;

use super::{Python, roots};
use crate::service::daemon::Daemon;
use crate::support::Sandbox;

#[test]
fn with_either_process_killed_a_follower_ends_equal_to_a_scan() {
    let rounds =
        std::env::var("DRIFTLESS_FOLLOW_KILLS").map_or(3, |rounds| rounds.parse().unwrap());
    let here = Sandbox::new();
    let start_owner = |seed: u64| {
        let mut owner = Python::start(&here, include_str!("restless.py"));
        // Its answer shows that the database is open.
        owner.ask("0");
        owner.begin(&format!("run(db, {seed})"));
        owner
    };
    for round in 0..rounds {
        let mut random = fastrand::Rng::with_seed(round);
        let mut owner = start_owner(random.u64(..));
        if round == 0 {
            here.ok("follow db f");
        }
        let mut server = Daemon::start(&here, "serve f --listen 0");
        for _ in 0..4 {
            sleep(Duration::from_millis(random.u64(..300)));
            // Dropping either kills it, and neither may have ended by itself.
            if random.bool() {
                assert!(server.child.try_wait().unwrap().is_none(), "round {round}");
                drop(server);
                server = Daemon::start(&here, "serve f --listen 0");
            } else {
                assert!(owner.0.child.try_wait().unwrap().is_none(), "round {round}");
                drop(owner);
                if random.u8(..3) == 0 {
                    // A server that starts without its database would end at once.
                    drop(server);
                    here.shell("[ ! -d backup ] || { rm -r db && mv backup db; }").exits(0);
                    server = Daemon::start(&here, "serve f --listen 0");
                }
                owner = start_owner(random.u64(..));
            }
        }
        drop(owner);
        here.shell("rm -rf copy && cp -r db copy && driftless adopt copy --mode content").exits(0);
        assert_eq!(roots(&here, "f"), roots(&here, "copy"), "round {round}");
    }
}
