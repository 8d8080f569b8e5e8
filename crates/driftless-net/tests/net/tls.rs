//! Without a trusted certificate, a client learns nothing and changes nothing.

use std::sync::Arc;

use driftless::{Session, Step, SyncOptions};
use driftless_net::{ConnectOptions, Error, Peer, Security, ServerOptions, Tls, keygen, revoke};
use tempfile::{TempDir, tempdir};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::support::{DEADLINE, records, replica, serve, sync};

pub(crate) fn identity(authority: &TempDir, name: &str) -> Security {
    keygen(authority, &[name], DEADLINE * 10).unwrap();
    let own = |kind| authority.path().join(format!("{name}.{kind}"));
    Security::Tls(Tls::load(authority.path().join("ca.pem"), own("pem"), own("key")).unwrap())
}

#[tokio::test]
async fn only_certificates_from_the_same_authority_sync() {
    let (ours, theirs) = (tempdir().unwrap(), tempdir().unwrap());
    let (a, b) = (replica("a", 1), replica("b", 1));
    let address = serve(&b, ServerOptions::default().security(identity(&ours, "b"))).await;
    let with = |security| sync(&a, address, ConnectOptions::default().security(security));

    assert!(matches!(with(identity(&theirs, "a")).await, Err(Error::Tls { .. })));
    assert!(matches!(with(Security::Loopback).await, Err(Error::Refused { .. })));
    assert_eq!([&a, &b].map(records), [1, 1]);
    assert_eq!(with(identity(&ours, "a")).await.unwrap().repaired(), 2);
}

#[tokio::test]
async fn a_client_that_shows_no_certificate_gets_no_byte_of_an_answer() {
    let authority = tempdir().unwrap();
    let options = ServerOptions::default().security(identity(&authority, "b"));
    let address = serve(&replica("b", 1), options).await;

    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(authority.path().join("ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "the one provider in this build is the one meant")]
    let anonymous = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let socket = TcpStream::connect(address).await.unwrap();
    let connector = TlsConnector::from(Arc::new(anonymous));
    let mut stream = connector.connect(address.ip().into(), socket).await.unwrap();
    let mut session = Session::sync(&replica("a", 1), &SyncOptions::default());
    let Step::Send(hello) = session.step().unwrap() else { panic!("a sync begins by sending") };
    // The server may have closed already, which the read then explains.
    let _ = stream.write_all(&hello).await;
    let error = stream.read_u8().await.unwrap_err();
    assert!(error.to_string().contains("CertificateRequired"), "{error}");
}

fn following(authority: &TempDir, name: &str) -> Tls {
    let Security::Tls(tls) = identity(authority, name) else { unreachable!() };
    tls.revocations_once_present(authority.path().join("ca.crl")).unwrap()
}

#[tokio::test]
async fn a_connection_that_is_kept_open_does_not_outlast_its_revocation() {
    let authority = tempdir().unwrap();
    let (server, kept, revoked) = ["b", "a", "c"].map(|name| following(&authority, name)).into();
    let b = replica("b", 1);
    let address = serve(&b, ServerOptions::default().security(Security::Tls(server.clone()))).await;
    let clients = move || {
        let [mut kept, mut revoked] = [kept, revoked].map(|tls| {
            let options = ConnectOptions::default().security(Security::Tls(tls));
            let mut connection = Peer::from(address).connect(&options).unwrap();
            replica("a", 0).sync(&mut connection, &SyncOptions::default()).unwrap();
            connection
        });
        revoke(&authority, &["c"]).unwrap();
        server.reload().unwrap();
        let error = replica("c", 5).sync(&mut revoked, &SyncOptions::default()).unwrap_err();
        assert!(error.to_string().contains("no longer accepts this client"), "{error}");
        replica("a", 1).sync(&mut kept, &SyncOptions::default()).unwrap();
    };
    tokio::task::spawn_blocking(clients).await.unwrap();
    assert_eq!(records(&b), 2);
}

#[test]
fn each_kind_of_bad_file_is_named_and_leaves_the_old_one_in_use() {
    let (ours, theirs) = (tempdir().unwrap(), tempdir().unwrap());
    keygen(&ours, &["b", "c"], DEADLINE).unwrap();
    keygen(&theirs, &["a"], DEADLINE).unwrap();
    revoke(&ours, &["c"]).unwrap();
    revoke(&theirs, &["a"]).unwrap();
    let tls = following(&ours, "a");
    let expiry = tls.expiry();
    let read = |dir: &TempDir, name: &str| std::fs::read(dir.path().join(name)).unwrap();
    let half = |name| read(&ours, name)[..200].to_vec();
    let pair = |dir, name: &str| {
        vec![
            ("a.pem", read(dir, &format!("{name}.pem"))),
            ("a.key", read(dir, &format!("{name}.key"))),
        ]
    };
    let cases = [
        (vec![("a.pem", half("a.pem"))], "no certificate"),
        (vec![("a.key", Vec::new())], "no unencrypted private key"),
        (vec![("a.pem", read(&ours, "b.pem"))], "is not the key of"),
        (pair(&theirs, "a"), "not signed by a CA trusted here"),
        (pair(&ours, "c"), "has been revoked"),
        (vec![("ca.pem", half("ca.pem"))], "no certificate"),
        (vec![("ca.crl", half("ca.crl"))], "no revocation list"),
        (vec![("ca.crl", b"0 is how DER begins".to_vec())], "is damaged"),
        (vec![("ca.crl", read(&theirs, "ca.crl"))], "not from a CA trusted here"),
        (vec![("ca.crl", read(&ours, "ca.crl").repeat(2))], "two lists of one CA"),
    ];
    for (files, phrase) in cases {
        let write =
            |name: &str, bytes: &[u8]| std::fs::write(ours.path().join(name), bytes).unwrap();
        let before: Vec<_> = files.iter().map(|(name, _)| (*name, read(&ours, name))).collect();
        files.iter().for_each(|(name, bytes)| write(name, bytes));
        let error = tls.reload().unwrap_err().to_string();
        assert!(error.contains(phrase) && error.contains(files[0].0), "{phrase}: {error}");
        assert_eq!(tls.expiry(), expiry, "{phrase}");
        before.iter().for_each(|(name, bytes)| write(name, bytes));
        tls.reload().unwrap();
    }
}
