//! TLS on the private listener.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{CertifiedKey, KeyPair};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_json::json;

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::{PATIENCE, assert_contains, eventually};

type Certificate = CertifiedKey<KeyPair>;

fn certificate() -> Certificate {
    rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap()
}

fn site_with(certificate: &Certificate) -> Site {
    let site = Site::new().with(json!({"tls": {"cert_file": "cert.pem", "key_file": "key.pem"}}));
    site.write("cert.pem", certificate.cert.pem());
    site.write("key.pem", certificate.signing_key.serialize_pem());
    site
}

/// Asks for `/healthz` on a new connection, trusting only `trusted`.
fn probe(server: &Server, trusted: &Certificate) -> io::Result<()> {
    let mut roots = RootCertStore::empty();
    roots.add(trusted.cert.der().clone()).unwrap();
    let config = ClientConfig::builder_with_provider(chatauth_identity::tls::provider());
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let connection = ClientConnection::new(Arc::new(config.with_no_client_auth()), "localhost".try_into().unwrap());
    let socket = TcpStream::connect(server.address)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let mut stream = StreamOwned::new(connection.unwrap(), socket);
    stream.write_all(crate::support::raw::get("/healthz").as_bytes())?;
    let mut status = [0; 12];
    stream.read_exact(&mut status)?;
    assert_eq!(&status, b"HTTP/1.1 200");
    Ok(())
}

#[tokio::test]
async fn with_a_certificate_the_listener_speaks_only_tls() {
    let certificate = certificate();
    let site = site_with(&certificate);
    let server = site.start().await;

    probe(&server, &certificate).unwrap();
    assert!(server.http().request(reqwest::Method::GET, "/healthz").send().await.is_err());

    let consumer = site.run(&["consumer", "create", "tinode", "--groups", "chat", "--json"]).await.json();
    assert!(consumer["server_url"].as_str().unwrap().starts_with("https://"), "{consumer}");
    assert_contains(server.stop().await.stdout, r#""server_url": "https://"#);
}

#[tokio::test]
async fn a_renewed_certificate_is_served_without_a_restart_and_half_a_renewal_is_not() {
    let (old, new) = (certificate(), certificate());
    let site = site_with(&old);
    let server = site.start().await;

    site.write("cert.pem", new.cert.pem());
    eventually("the mismatch to be noticed", async || {
        probe(&server, &old).unwrap();
        server.logs().contains("keeping the previous certificate").then_some(())
    })
    .await;
    site.write("key.pem", new.signing_key.serialize_pem());

    eventually("the new certificate", async || probe(&server, &new).ok()).await;
    assert!(probe(&server, &old).is_err());
}

#[tokio::test]
async fn an_unusable_certificate_or_key_stops_the_start_and_is_named() {
    let (ours, other) = (certificate(), certificate());
    for (file, contents, setting) in [
        ("cert.pem", String::new(), "tls.cert_file"),
        ("cert.pem", ours.signing_key.serialize_pem(), "tls.cert_file"),
        ("key.pem", ours.cert.pem(), "tls.key_file"),
        ("key.pem", other.signing_key.serialize_pem(), "tls.key_file"),
    ] {
        let site = site_with(&ours);
        site.write(file, contents);

        let message = site.refusal_to_start().await;

        assert!(message.starts_with(setting) && message.contains(file), "{message}");
        let doctor = site.run(&["doctor"]).await;
        assert!(!doctor.status.success() && doctor.stdout.contains(setting), "{doctor:?}");
    }
}
