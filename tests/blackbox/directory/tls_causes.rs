//! Client certificates, and servers whose TLS we cannot use.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::doctor::{assert_fails, doctor};
use super::tls::both_kinds;
use super::{Chat, anonymous, site, templated};
use crate::support::certificates::{Certificate, write_client_certificate};
use crate::support::ldap::overlay;
use crate::support::site::Site;
use crate::support::slapd::{Options, Slapd};

fn site_on(directory: &Value) -> Site {
    site(json!({"directories": [directory]}))
}

/// Settings with a client certificate from this server's CA.
fn client_of(slapd: &Slapd) -> Value {
    let folder = slapd.ca_file().with_file_name("");
    write_client_certificate(&folder);
    json!({"client_cert_file": folder.join("client.pem"), "client_key_file": folder.join("client.key")})
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_server_that_demands_a_client_certificate_gets_it_or_is_named_as_the_cause() {
    let other = Slapd::with(Options { certificate: Some(Certificate::Valid), ..Options::default() }).await;
    let foreign = client_of(&other);
    for versions in ["NORMAL", "NORMAL:-VERS-TLS1.3"] {
        let global = format!("TLSVerifyClient demand\nTLSCACertificateFile ca.pem\nTLSCipherSuite {versions}");
        let options = Options { certificate: Some(Certificate::Valid), global: &global, ..Options::default() };
        let slapd = Slapd::with(options).await;
        let own = client_of(&slapd);
        for directory in both_kinds(&slapd) {
            for way in [json!({}), anonymous(), templated()] {
                let chat = Chat::on(overlay(overlay(directory.clone(), way.clone()), own.clone())).await;
                assert_eq!(chat.outcome("alice").await, "ok", "{versions} {way}");
            }
            for (client, advice) in [(json!({}), "set client_cert_file"), (foreign.clone(), "trusts its CA")] {
                let chat = Chat::on(overlay(directory.clone(), client)).await;
                assert_eq!(chat.outcome("alice").await, "internal");
                chat.assert_logged(advice);
                assert_fails(&doctor(&chat.site, &[], "").await, "TLS", advice);
            }
        }
        let [ldaps, _] = both_kinds(&slapd);
        let relative = site_on(&overlay(ldaps, json!({"client_cert_file": "c.pem", "client_key_file": "c.pem"})));
        let read = |key: &str| std::fs::read_to_string(own[key].as_str().unwrap()).unwrap();
        relative.write(
            "c.pem",
            format!("\u{feff}{}\u{feff}{}", read("client_key_file"), read("client_cert_file")).replace('\n', "\r\n"),
        );
        assert_eq!(doctor(&relative, &[], "").await["ok"], true);
    }
    let [ldaps, _] = both_kinds(&other);
    let mismatch = json!({"client_cert_file": other.ca_file(), "client_key_file": foreign["client_key_file"]});
    assert_fails(&doctor(&site_on(&overlay(ldaps, mismatch)), &[], "").await, "config", "is not the key of");
    assert_fails(&doctor(&site_on(&other.directory(foreign)), &[], "").await, "config", "only over TLS");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_names_a_bad_certificate_and_lists_the_causes_if_the_server_only_hangs_up() {
    // In the first six, the server sends no certificate.
    let cases = [
        (Certificate::Valid, "NORMAL:-VERS-TLS1.3:-CIPHER-ALL:+AES-128-CBC:+AES-256-CBC", "only CBC ciphers"),
        (Certificate::Rsa, "NORMAL:-VERS-TLS1.3:-KX-ALL:+RSA", "without ECDHE"),
        (Certificate::Valid, "NORMAL:-VERS-ALL:+VERS-TLS1.1", "TLS 1.1 or older"),
        (Certificate::P521, "NORMAL", "P-521 key"),
        (Certificate::P521, "NORMAL:-VERS-TLS1.3", "P-521 key"),
        (Certificate::Rsa1024, "NORMAL", "under 2048 bits"),
        (Certificate::FromP521, "NORMAL", "chain has a P-521 key"),
        (Certificate::Sha1, "NORMAL", "signed with SHA-1"),
    ];
    join_all(cases.map(async |(certificate, ciphers, cause)| {
        let global = format!("TLSCipherSuite {ciphers}");
        let slapd =
            Slapd::with(Options { certificate: Some(certificate), global: &global, ..Options::default() }).await;
        for directory in both_kinds(&slapd) {
            assert_fails(&doctor(&site_on(&directory), &[], "").await, "TLS", cause);
        }
        assert_eq!(slapd.traffic().binds(), [""; 0]);
    }))
    .await;
}
