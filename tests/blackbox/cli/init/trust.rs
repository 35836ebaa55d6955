//! No password is sent before the server is trusted.

use std::fs;
use std::net::IpAddr;

use serde_json::json;

use super::{assert_says, directory, fingerprint, init, outcomes, refusal, site};
use crate::support::certificates::{Certificate, write_client_certificate};
use crate::support::slapd::{Options, Slapd};

pub async fn slapd_with(certificate: Certificate) -> Slapd {
    Slapd::with(Options { certificate: Some(certificate), ..Options::default() }).await
}

pub fn own_fingerprint(slapd: &Slapd) -> String {
    fingerprint(&slapd.ca_file().with_file_name("server.pem"))
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_unknown_certificate_is_trusted_only_by_its_fingerprint() {
    for certificate in [Certificate::Valid, Certificate::SelfSigned] {
        let (slapd, site) = (slapd_with(certificate).await, site());
        let (url, own) = (slapd.ldaps_url(), own_fingerprint(&slapd));
        let subject = format!("Issued to    {}", slapd.address().ip());
        assert_says(&refusal(&site, init(&site, &url, &[]).await), &[&own, &subject, "until  20", "--fingerprint"]);
        let wrong = init(&site, &url, &["--fingerprint", &"00".repeat(32)]).await;
        assert_says(&refusal(&site, wrong), &["no certificate of this server has that fingerprint"]);
        assert!(slapd.traffic().binds().is_empty());

        let output = init(&site, &slapd.tls_address().to_string(), &["--fingerprint", &own]).await;

        assert_says(&output.stderr, &["logins will stop when the server gets a new certificate"]);
        assert_eq!(directory(&site)["urls"], json!([url]));
        assert_eq!(fingerprint(&site.path("ldap-ca.pem")), own);
        assert_eq!(outcomes(&site, &["alice"]).await, ["ok"], "{certificate:?}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_ca_that_the_server_sends_is_trusted_only_if_it_is_the_one_named() {
    let mut slapd = slapd_with(Certificate::Valid).await;
    let (own, ca, chain) =
        (own_fingerprint(&slapd), fingerprint(&slapd.ca_file()), slapd.ca_file().with_file_name("server.pem"));
    let unsent = site();
    assert_says(&refusal(&unsent, init(&unsent, &slapd.ldaps_url(), &["--fingerprint", &ca]).await), &["--ca-file"]);
    fs::write(&chain, [fs::read(&chain).unwrap(), fs::read(slapd.ca_file()).unwrap()].concat()).unwrap();
    slapd.restart().await;

    for (typed, saved) in [(ca.replace(':', "").to_lowercase(), &ca), (format!("sha256 Fingerprint={own}"), &own)] {
        let site = site();
        init(&site, &slapd.url(), &["--fingerprint", &typed]).await.success();
        assert_eq!(directory(&site)["start_tls"], true);
        assert_eq!(&fingerprint(&site.path("ldap-ca.pem")), saved);
        assert_eq!(outcomes(&site, &["alice"]).await, ["ok"]);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_fingerprint_does_not_excuse_another_name_or_an_old_date() {
    for (certificate, words) in [
        (Certificate::ForAnotherHost, "other.example.org"),
        (Certificate::SelfSignedForAnotherHost, "other.example.org"),
        (Certificate::WithoutNames, "subject alternative name"),
        (Certificate::Expired, "renew"),
    ] {
        let (slapd, site) = (slapd_with(certificate).await, site());
        let output = init(&site, &slapd.ldaps_url(), &["--fingerprint", &own_fingerprint(&slapd)]).await;
        assert_says(&refusal(&site, output), &[words]);
        assert!(slapd.traffic().binds().is_empty(), "{certificate:?}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_listed_certificate_does_not_stand_for_others_of_its_ca() {
    let (slapd, site) = (slapd_with(Certificate::Valid).await, site());
    let folder = slapd.ca_file().with_file_name("");
    write_client_certificate(&folder);

    let output = init(&site, &slapd.ldaps_url(), &["--ca-file", folder.join("client.pem").to_str().unwrap()]).await;

    assert_says(&refusal(&site, output), &["is not trusted"]);
    assert!(slapd.traffic().binds().is_empty());
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_server_that_this_machine_trusts_needs_no_ca_file() {
    let global = "security simple_bind=128";
    let slapd = Slapd::with(Options { certificate: Some(Certificate::Valid), global, ..Options::default() }).await;
    let site = site().with_env("SSL_CERT_FILE", slapd.ca_file().to_str().unwrap());
    refusal(&site, init(&site, &slapd.ldaps_url(), &["--fingerprint", &"00".repeat(32)]).await);

    init(&site, &slapd.url(), &[]).await.success();

    assert_eq!([&directory(&site)["start_tls"], &directory(&site)["ca_file"]], [&json!(true), &json!(null)]);
    assert_eq!(outcomes(&site, &["alice"]).await, ["ok"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn beyond_loopback_clear_text_needs_its_flag() {
    let (slapd, site) = (Slapd::start().await, site());
    let IpAddr::V4(address) = slapd.address().ip() else { panic!("slapd listens on IPv4") };
    // The test's own server, in a spelling that chatauth takes for another machine's name.
    let host = format!("{}:{}", address.to_bits(), slapd.address().port());
    let url = format!("ldap://{host}");
    for typed in [&url, &host] {
        assert_says(&refusal(&site, init(&site, typed, &[]).await), &["refused StartTLS", "--insecure-clear-text"]);
    }
    assert!(slapd.traffic().binds().is_empty());

    init(&site, &url, &["--insecure-clear-text"]).await.success();

    assert_eq!(directory(&site)["insecure_clear_text"], true);
}
