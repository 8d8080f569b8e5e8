//! The manual's recipes for ssh, with OpenSSH at both ends. The client starts the server on a pair
//! of pipes, so no port is opened. Both see an account that only this test has, through
//! nss_wrapper.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;

use super::recipes::{adapted, recipes};
use crate::support::{BINARY, Run, Sandbox};

/// Root acts as this user, since a server that root starts needs parts of the system.
const UNPRIVILEGED: u32 = 61003;

struct Account {
    here: Sandbox,
    user: u32,
    group: u32,
    home: String,
}

impl Account {
    fn new() -> Self {
        let here = Sandbox::new();
        let (home, own) =
            (here.path("home").display().to_string(), here.path("").metadata().unwrap());
        let (user, group) =
            if own.uid() == 0 { (UNPRIVILEGED, UNPRIVILEGED) } else { (own.uid(), own.gid()) };
        let unpacked =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target/sshd/usr/sbin/sshd");
        let sshd = [Path::new("/usr/sbin/sshd"), &unpacked].into_iter().find(|path| path.exists());
        let sshd = sshd.expect("no sshd: scripts/test fetches one").display();
        here.shell(&format!(
            "set -e; chmod 755 .; mkdir -p bin home/.ssh; cp '{sshd}' bin/sshd
             ln '{BINARY}' bin/driftless || cp '{BINARY}' bin/driftless"
        ))
        .exits(0);
        let bin = here.path("bin").display().to_string();
        here.write("passwd", format!("repair:x:{user}:{group}::{home}:/bin/sh\n"));
        here.write("group", format!("repair:x:{group}:\n"));
        here.write(
            "home/.ssh/config",
            format!("ProxyCommand {bin}/sshd -i -f {home}/sshd_config\nStrictHostKeyChecking no\nLogLevel ERROR\n"),
        );
        here.write(
            "home/sshd_config",
            format!("HostKey {home}/host_key\nStrictModes no\nUsePAM no\nSetEnv PATH={bin}:/usr/bin:/bin\n"),
        );
        here.shell(&format!("chown -R {user}:{group} home && chmod -R go-w home")).exits(0);
        let account = Self { here, user, group, home };
        account.run("for key in host_key .ssh/id_ed25519; do ssh-keygen -q -t ed25519 -N '' -f $key; done").exits(0);
        account
            .run("set -e; for dir in data theirs; do driftless init $dir; driftless put $dir $dir v; done")
            .exits(0);
        account
    }

    fn run(&self, script: &str) -> Run {
        let mut command = self.here.program("sh");
        command.args(["-c", script]).current_dir(&self.home).uid(self.user).gid(self.group);
        command
            .env("PATH", format!("{}:/usr/bin:/bin", self.here.path("bin").display()))
            .env("HOME", &self.home)
            .env_remove("SSH_AUTH_SOCK")
            .env("LD_PRELOAD", "libnss_wrapper.so")
            .env("NSS_WRAPPER_PASSWD", self.here.path("passwd"))
            .env("NSS_WRAPPER_GROUP", self.here.path("group"));
        Run::of(&mut command, b"")
    }

    fn public_key(&self) -> String {
        fs::read_to_string(self.here.path("home/.ssh/id_ed25519.pub")).unwrap()
    }
}

#[test]
fn a_sync_over_ssh_needs_no_server() {
    let account = Account::new();
    account.here.write("home/.ssh/authorized_keys", account.public_key());
    let [sync] = recipes("Over ssh");
    account.run(&adapted(&sync, &[("/data", "theirs")])).exits(0);
    for dir in ["home/data", "home/theirs"] {
        assert_eq!(account.here.records(dir), ["data=v", "theirs=v"]);
    }
}

#[test]
fn the_account_that_can_only_pull_does_that_and_nothing_else() {
    let account = Account::new();
    let [line, pull] = recipes("An account that can only pull");
    let (bin, key) = (account.here.path("bin").display().to_string(), account.public_key());
    let changes =
        [("/usr/local/bin", &*bin), ("/data", "theirs"), ("ssh-ed25519 AAAA…", key.trim())];
    account.here.write("home/.ssh/authorized_keys", adapted(&line, &changes));
    account.run(&pull).exits(0);
    assert_eq!(account.here.records("home/data"), ["data=v", "theirs=v"]);

    account.run(&adapted(&pull, &[(" --direction pull", "")])).exits(1).says("refused\tdata");
    account.run("ssh -T db2 driftless delete theirs theirs < /dev/null").exits(0);
    assert_eq!(account.here.records("home/theirs"), ["theirs=v"]);
}
