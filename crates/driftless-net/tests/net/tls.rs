//! Without a trusted certificate, a client learns nothing and changes nothing.

use std::sync::Arc;

use driftless::{Session, Step, SyncOptions};
use driftless_net::{ConnectOptions, Error, Security, ServerOptions, Tls, keygen};
use tempfile::{TempDir, tempdir};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::support::{DEADLINE, records, replica, serve, sync};

fn identity(authority: &TempDir, name: &str) -> Security {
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
