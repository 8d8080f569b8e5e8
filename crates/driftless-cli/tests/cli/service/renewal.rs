//! Certificates that change while a server runs, and the usual mistakes in making them.

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use serde_json::json;

use super::cluster::Calm;
use super::daemon::Daemon;
use super::recipes::recipes;
use crate::support::{Sandbox, eventually, filler, numbered};

const DAY: f64 = 86_400.0;

fn days_left(server: &Daemon) -> f64 {
    (server.figure("driftless_tls_expiry_seconds", &[]).unwrap_or(f64::NAN) / DAY).round()
}

fn await_unusable(server: &Daemon, files: f64) {
    let figure = || server.figure("driftless_tls_unusable_files", &[]);
    eventually("the metric counts the bad files", || figure() == Some(files));
}

#[test]
fn a_server_under_load_takes_a_new_certificate_and_refuses_a_revoked_one() {
    let here = &Sandbox::new();
    here.ok("keygen certs db1 db2 db3 --valid-for 10d");
    for dir in ["db1", "db2", "db3", "slow"] {
        here.ok(&format!("init {dir}"));
    }
    here.load("slow", numbered("slow", 200).map(|record| record + &filler(1000)));
    let patient = "--stall-timeout 1h --idle-timeout 1h";
    let server = &Daemon::serve(here, &format!("db1 --tls certs/db1 --metrics 0 {patient}"));
    let sync = |dir: &str| format!("sync {dir} {} --tls certs/{dir}", server.peer());
    here.ok(&sync("db3"));
    eventually("the metric is there", || days_left(server) == 10.0);

    // One sync is held in the middle from before the first change until after the last.
    eventually("nothing runs", || server.figure("driftless_syncs_running", &[]) == Some(0.0));
    let flags = "--tls certs/db2 --direction push --max-rate 50kB --timeout 1h";
    let mut slow = Daemon::start(here, &format!("sync slow {} {flags}", server.peer()));
    eventually("it runs", || server.figure("driftless_syncs_running", &[]) == Some(1.0));
    slow.signal(here, "STOP");
    assert!(slow.child.try_wait().unwrap().is_none());

    let (is_over, rounds) = (AtomicBool::new(false), AtomicU32::new(0));
    thread::scope(|scope| {
        let _calm = Calm(&is_over);
        let load = scope.spawn(|| {
            while !is_over.load(SeqCst) {
                here.ok(&format!("put db2 key{} v", rounds.load(SeqCst)));
                here.ok(&sync("db2"));
                rounds.fetch_add(1, SeqCst);
            }
        });
        let await_load = || {
            let before = rounds.load(SeqCst);
            eventually("more syncs end", || rounds.load(SeqCst) > before + 1 || load.is_finished());
        };
        await_load();
        let [renew] = recipes("Renewing a certificate");
        here.shell(&renew).exits(0);
        eventually("the new certificate is in use", || days_left(server) == 90.0);
        await_load();

        // A bad key holds up no revocation.
        let key = fs::read(here.path("certs/db1.key")).unwrap();
        here.write("certs/db1.key", &key[..40]);
        await_unusable(server, 1.0);
        server.logs("db1.key\": it holds no unencrypted private key in PEM form; what was read");
        let [revoke] = recipes("Revoking a certificate");
        here.shell(&revoke).exits(0).says("ca.crl");
        eventually("db3 is refused", || !here.run(&sync("db3")).output.status.success());
        here.ok("put db3 planted 1");
        here.fails(&sync("db3"), &["our certificate has been revoked"]);
        server.logs("the peer's certificate has been revoked");
        await_load();

        here.write("certs/db1.key", key);
        await_unusable(server, 0.0);
        fs::rename(here.path("certs/ca.crl"), here.path("elsewhere.crl")).unwrap();
        await_unusable(server, 1.0);
        here.fails(&sync("db3"), &["our certificate has been revoked"]);
    });

    slow.signal(here, "CONT");
    slow.exits(0);
    assert_eq!(here.records("db1").len(), 200 + rounds.into_inner() as usize);
    here.run("get db1 planted").exits(1);
    let failed = server.figure("driftless_syncs_total", &["outcome=\"failed\""]);
    assert_eq!(failed, Some(0.0), "{}", server.log());
}

#[test]
fn the_ca_changes_without_a_pause_and_a_periodic_sync_outlives_a_bad_file() {
    let here = &Sandbox::with_pair("versioned");
    here.ok("keygen old a b --valid-for 10d");
    here.ok("keygen new a b --valid-for 20d");
    here.shell("cp -R old certs").exits(0);
    let server = Daemon::serve(here, "b --tls certs/b --metrics 0");
    let job = Daemon::start(here, &format!("sync a {} --tls certs/a --every 50ms", server.peer()));
    let still_syncs = |key: &str| {
        here.ok(&format!("put a {key} v"));
        eventually("it has come", || here.run(&format!("get b {key}")).output.status.success());
    };
    still_syncs("first");
    here.write("certs/a.pem", "");
    job.logs("it holds no certificate in PEM form; what was read before stays in use");
    still_syncs("second");

    here.shell("cat old/ca.pem new/ca.pem > both && mv both certs/ca.pem").exits(0);
    server.logs("the TLS files have changed");
    here.shell("cp new/[ab].* certs").exits(0);
    eventually("the new certificate is in use", || days_left(&server) == 20.0);
    still_syncs("third");
    here.shell("cp new/ca.pem one && mv one certs/ca.pem").exits(0);
    let old = "--tls-ca new/ca.pem --tls-cert old/a.pem --tls-key old/a.key";
    let outdated = || here.run(&format!("diff a {} {old}", server.peer())).stderr();
    eventually("the old CA is out", || outdated().contains("does not trust the CA"));
    still_syncs("fourth");
    assert!(!job.log().contains("next try"), "{}", job.log());
}

#[test]
fn revoking_adds_to_the_list_and_a_mistake_leaves_it_alone() {
    let here = Sandbox::with_pair("versioned");
    here.ok("keygen certs a b c d");
    here.ok("keygen others e");
    for names in ["b", "c b"] {
        here.ok(&format!("keygen certs {names} --revoke"));
    }
    // Another program reads the list too.
    let verify = |name| {
        here.shell(&format!(
            "openssl verify -crl_check -CAfile certs/ca.pem -CRLfile certs/ca.crl certs/{name}.pem"
        ))
    };
    assert_eq!(
        ["a", "b", "c"].map(|name| verify(name).output.status.success()),
        [true, false, false]
    );
    let listed = here.shell("openssl crl -in certs/ca.crl -noout -text").exits(0).text();
    assert_eq!(listed.matches("Serial Number").count(), 2, "{listed}");

    here.shell("cp others/e.pem certs").exits(0);
    let before = here.files("certs");
    here.fails("keygen certs d nobody --revoke", &["nobody.pem"]);
    here.fails("keygen certs e --revoke", &["from another CA"]);
    here.fails("keygen certs ca --revoke", &["CA's own"]);
    here.fails("keygen nowhere a --revoke", &["ca.key"]);
    assert!(here.files("certs") == before && !here.path("nowhere").exists());

    // A client refuses a revoked server, by a list in either form.
    let server = Daemon::serve(&here, "b --tls certs/b");
    here.shell("openssl crl -in certs/ca.crl -outform DER -out list.der").exits(0);
    let files = "--tls-ca certs/ca.pem --tls-cert certs/a.pem --tls-key certs/a.key";
    let sync = |flags: &str| format!("sync a {} {flags}", server.peer());
    for flags in ["--tls certs/a", &format!("{files} --tls-crl list.der")] {
        here.fails(&sync(flags), &["the peer's certificate has been revoked"]);
    }
    here.fails(&sync(&format!("{files} --tls-crl mistyped")), &["mistyped"]);
    here.ok(&sync(files));
}

/// The certificates of the manual's recipe, and replicas for them.
fn from_openssl() -> Sandbox {
    let here = Sandbox::with_pair("versioned");
    let [issue, _] = recipes("Certificates from openssl");
    here.shell(&issue).exits(0);
    here
}

#[test]
fn certificates_from_openssl_sync_and_can_be_revoked() {
    let here = from_openssl();
    here.ok("put a ada 1815");
    let server = Daemon::serve(&here, "b --tls certs/db1");
    let sync = |name| format!("sync a {} --tls certs/{name} --tls-name db1 --json", server.peer());
    here.ok(&sync("db3")).has(json!({"in_sync": true, "pushed": 1}));
    let [_, revoke] = recipes("Certificates from openssl");
    here.shell(&revoke).exits(0);
    eventually("db3 is refused", || here.run(&sync("db3")).stderr().contains("has been revoked"));
    here.ok(&sync("db2"));

    here.shell(&revoke.replace(" crlnumber=crlnumber", "").replace("$ca -revoke db3.pem", ""))
        .exits(0);
    here.fails(&sync("db2"), &["version 1", "crlnumber"]);
}

#[test]
fn each_usual_mistake_with_openssl_says_what_to_do() {
    let here = from_openssl();
    let [recipe, _] = recipes("Certificates from openssl");
    let again = recipe.replace("mkdir certs && ", "").replace("$new -days 3650", "# ");
    let issue = |name: &str, old: &str, new: &str| {
        assert!(again.contains(old));
        here.shell(&again.replace("db1 db2 db3", name).replace(old, new)).exits(0);
    };
    issue("nameless", "-addext subjectAltName=DNS:$name", "");
    issue("authority", "-addext basicConstraints=CA:FALSE", "");
    issue("answers", "serverAuth,clientAuth", "serverAuth");
    issue("calls", "serverAuth,clientAuth", "clientAuth");

    for (certificate, name, phrases) in [
        ("nameless", "nameless", ["no subjectAltName", "issue it again"]),
        ("authority", "authority", ["a CA's certificate as its own", "CA:FALSE"]),
        ("calls", "calls", ["not for this use", "serverAuth,clientAuth"]),
        ("db1", "db9", ["not for the name \"db9\"", "issued for: db1"]),
    ] {
        let server = Daemon::serve(&here, &format!("b --tls certs/{certificate}"));
        here.fails(
            &format!("sync a {} --tls certs/db2 --tls-name {name}", server.peer()),
            &phrases,
        );
        if certificate == "nameless" {
            server.logs("nameless.pem\": it has no subjectAltName");
        }
    }
    let server = Daemon::serve(&here, "b --tls certs/db1");
    let sync = |name| format!("sync a {} --tls certs/{name} --tls-name db1", server.peer());
    here.fails(&sync("answers"), &["our certificate is not for this use", "clientAuth"]);
    here.fails(&sync("authority"), &["CA:FALSE"]);
    here.ok(&sync("nameless"));

    // The recipe that most guides give. Whether it makes version 1 or 3 depends on the OpenSSL.
    let request = "openssl req -new -newkey rsa:2048 -noenc -subj /CN=db1 -keyout usual.key";
    let sign = "openssl x509 -req -CA ca.pem -CAkey ca.key -out usual.pem";
    here.shell(&format!("cd certs && {request} | {sign}")).exits(0);
    let usual = Daemon::start(&here, "serve a --listen 0 --tls certs/usual");
    usual.logs("usual.pem\": it has no subjectAltName");
}
