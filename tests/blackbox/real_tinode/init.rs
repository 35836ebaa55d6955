//! From `chatauth init` to a login, and to a leaver who is shut out.

use std::fs;
use std::os::unix::fs::MetadataExt;

use serde_json::Value;

use crate::cli::init::{at_terminal, files};
use crate::support::assert_contains;
use crate::support::ldap::{delete, own_address, secret};
use crate::support::real_tinode::RealTinode;
use crate::support::site::Site;
use crate::support::slapd::{SERVICE, SERVICE_PASSWORD, Slapd, user_dn};
use crate::sync::run;

#[tokio::test]
#[ignore = "needs Tinode and slapd"]
async fn inits_config_and_block_carry_a_login_and_shut_a_leaver_out() {
    let (slapd, mut tinode) = (Slapd::start().await, RealTinode::new());
    tinode.serve_tls();
    tinode.start().await;
    let (site, known) = (Site::empty().with_env("CHATAUTH_CONSOLE__LISTEN", "127.0.0.1:0"), tinode.settings());
    let [url, key, ca_file] = ["url", "api_key", "ca_file"].map(|name| known[name].as_str().unwrap());
    let (ldap, listen) = (slapd.url(), format!("{}:15000", own_address()));
    let start = ["init", "--url", &ldap, "--bind-dn", SERVICE, "--listen", &listen];
    let args =
        [&start[..], &["--tinode-url", url, "--tinode-ca-file", ca_file, "--tinode-api-key-file", "key"]].concat();
    site.write("key", "wrong");
    assert!(site.run_with_stdin(&args, SERVICE_PASSWORD).await.failure().contains("403"));
    assert_eq!(files(&site), ["key"]);
    site.write("key", format!("{key}\r\n"));

    let printed = site.run_with_stdin(&args, SERVICE_PASSWORD).await.success();

    assert!(!printed.contains(key) && !fs::read_to_string(site.path("config.json")).unwrap().contains(key));
    assert_eq!(fs::metadata(site.path("tinode-api-key.txt")).unwrap().mode() & 0o777, 0o600);
    let _server = site.start().await;
    tinode.paste(&printed);
    tinode.start().await;
    assert_contains(site.run(&["doctor"]).await.success(), "calls it for login and acc");
    let alice = tinode.client().session(&secret("alice")).await;
    slapd.apply(&delete(&user_dn("alice")));
    run(&site).await;
    alice.evicted().await;
}

#[tokio::test]
#[ignore = "needs Tinode"]
async fn at_a_terminal_a_wrong_api_key_is_asked_for_again() {
    let (site, mut tinode) = (Site::empty(), RealTinode::new());
    tinode.start().await;
    let known = tinode.settings();
    let [url, key] = ["url", "api_key"].map(|name| known[name].as_str().unwrap());
    let address = format!("{}\n", url.split('/').nth(2).unwrap());
    let dialog = [
        ("Tinode's address", &*address),
        ("An API key", "wrong\n"),
        ("Tinode's address", &address),
        ("An API key", &format!("{key}\n")),
    ];

    let (code, shown) = at_terminal(&site, &["init", "--local-accounts"], &dialog).await;

    assert!(code == 0 && shown.contains("it takes the API key") && !shown.contains(key), "{shown}");
    let config: Value = serde_json::from_slice(&fs::read(site.path("config.json")).unwrap()).unwrap();
    assert_eq!(config["sync"]["tinode"]["url"], url);
}
