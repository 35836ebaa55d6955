//! LDAPS and StartTLS: a password goes to the right server encrypted, or nowhere.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{Chat, site, templated};
use crate::support::certificates::Certificate;
use crate::support::ldap::{PASSWORD, overlay};
use crate::support::relay::Relay;
use crate::support::slapd::{Options, SERVICE_PASSWORD, Slapd};

async fn with(certificate: Certificate) -> Slapd {
    Slapd::with(Options { certificate: Some(certificate), ..Options::default() }).await
}

pub fn both_kinds(slapd: &Slapd) -> [Value; 2] {
    [json!({"urls": [slapd.ldaps_url()]}), json!({"start_tls": true})]
        .map(|kind| overlay(slapd.directory(kind), json!({"ca_file": slapd.ca_file()})))
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn ca_file_makes_a_private_or_self_signed_certificate_trusted() {
    for certificate in [Certificate::Valid, Certificate::SelfSigned] {
        let global = "security simple_bind=128";
        let slapd = Slapd::with(Options { certificate: Some(certificate), global, ..Options::default() }).await;
        for directory in both_kinds(&slapd) {
            for directory in [overlay(directory.clone(), templated()), directory] {
                assert_eq!(
                    Chat::on(directory.clone()).await.outcome("alice").await,
                    "ok",
                    "{certificate:?} {directory}"
                );
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn no_password_crosses_the_wire_readable() {
    let slapd = with(Certificate::Valid).await;
    for (scheme, server, start_tls) in [
        ("ldaps", slapd.tls_address(), false),
        ("ldaps", slapd.tls_address(), true),
        ("ldap", slapd.address(), true),
        ("ldap", slapd.address(), false),
    ] {
        let relay = Relay::to(server).await;
        let urls = [format!("{scheme}://localhost:{}", relay.address.port())];
        let chat =
            Chat::on(slapd.directory(json!({"urls": urls, "start_tls": start_tls, "ca_file": slapd.ca_file()}))).await;
        assert_eq!(chat.outcome("alice").await, "ok", "{scheme} {start_tls}");
        let is_clear = scheme == "ldap" && !start_tls;
        assert_eq!((relay.saw(PASSWORD), relay.saw(SERVICE_PASSWORD)), (is_clear, is_clear), "{scheme} {start_tls}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn ca_file_may_be_a_bundle_or_der_or_as_windows_saves_it() {
    let (slapd, other) = (with(Certificate::Valid).await, with(Certificate::Valid).await);
    let pem = fs::read_to_string(slapd.ca_file()).unwrap();
    let der = STANDARD.decode(pem.lines().filter(|line| !line.starts_with('-')).collect::<String>()).unwrap();
    let windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let bundle = format!("{}# Ours\n{pem}", fs::read_to_string(other.ca_file()).unwrap());
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (number, contents) in [der, utf16, windows.into(), bundle.into()].into_iter().enumerate() {
        let directory = slapd.directory(json!({"urls": [slapd.ldaps_url()], "ca_file": "certs/ca.cer"}));
        let site = site(json!({"directories": [directory]}));
        site.write("certs/ca.cer", contents);
        assert_eq!(Chat::at(site).await.outcome("alice").await, "ok", "{number}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn without_ca_file_the_systems_certificates_are_trusted() {
    let slapd = with(Certificate::Valid).await;
    let site = site(json!({"directories": [slapd.directory(json!({"urls": [slapd.ldaps_url()]}))]}));
    let chat = Chat::at(site.with_env("SSL_CERT_FILE", slapd.ca_file().to_str().unwrap())).await;
    assert_eq!(chat.outcome("alice").await, "ok");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn no_bind_goes_to_a_server_that_has_not_proved_itself() {
    let other = with(Certificate::Valid).await;
    for (certificate, overrides, advice) in [
        (Certificate::Valid, json!({"ca_file": null}), "set ca_file"),
        (Certificate::Valid, json!({"ca_file": other.ca_file()}), "set ca_file"),
        (Certificate::SelfSigned, json!({"ca_file": null}), "set ca_file"),
        (Certificate::SelfSigned, json!({"ca_file": other.ca_file()}), "set ca_file"),
        (Certificate::ForAnotherHost, json!({}), "other.example.org"),
        (Certificate::SelfSignedForAnotherHost, json!({}), "other.example.org"),
        (Certificate::ForAnotherHost, templated(), "host name in urls"),
        (Certificate::Expired, json!({}), "renew"),
        (Certificate::WithoutNames, json!({}), "subject alternative name"),
        (Certificate::WithoutExtensions, json!({}), "subject alternative name"),
    ] {
        let slapd = with(certificate).await;
        for directory in both_kinds(&slapd) {
            let chat = Chat::on(overlay(directory, overrides.clone())).await;
            assert_eq!(chat.outcome("alice").await, "internal", "{certificate:?} {overrides}");
            chat.assert_logged(advice);
        }
        assert_eq!(slapd.traffic().binds(), [""; 0], "{certificate:?} {overrides}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_refused_start_tls_never_falls_back_to_clear_text() {
    let slapd = Slapd::start().await;
    for way in [json!({}), templated(), json!({"insecure_clear_text": true})] {
        let chat = Chat::on(overlay(slapd.directory(way), json!({"start_tls": true}))).await;
        for _ in 0..2 {
            assert_eq!(chat.outcome("alice").await, "internal");
        }
        chat.assert_logged("refused StartTLS");
    }
    let traffic = slapd.traffic();
    assert_eq!((traffic.binds().len(), traffic.searches()), (0, 0));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_server_that_demands_encryption_is_an_outage_and_the_log_says_to_turn_on_tls() {
    // slapd's result is 13. Samba's, which is 8, is in `active_directory`.
    for global in ["security simple_bind=128", "security ssf=128"] {
        let slapd = Slapd::with(Options { global, ..Options::default() }).await;
        for way in [json!({}), super::anonymous(), templated()] {
            let chat = Chat::on(slapd.directory(way.clone())).await;
            assert_eq!(chat.outcome("alice").await, "internal", "{global} {way}");
            chat.assert_logged("turn on TLS");
        }
    }
}
