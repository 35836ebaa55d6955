//! matrix-nio, a client library that knows nothing of us.

use serde_json::json;

use super::{PASSWORD, site};
use crate::support::python::python;
use crate::support::site::Store;
use crate::support::slapd::Slapd;
use crate::support::{PATIENCE, ldap};

#[tokio::test]
#[ignore = "needs Python and slapd"]
async fn matrix_nio_manages_the_devices_of_a_local_and_of_a_directory_user() {
    let slapd = Slapd::start().await;
    let site = site(Store::Embedded).with(slapd.settings()).with(json!({"local_accounts": true}));
    let server = site.start().await;
    let url = format!("http://{}", server.public_address().await);
    for args in [["carol", PASSWORD, "register"], ["alice", ldap::PASSWORD, "login"]] {
        let run = python().args(["-c", include_str!("nio_client.py"), &url]).args(args).output();
        let output = tokio::time::timeout(PATIENCE, run).await.unwrap().unwrap();
        assert!(output.status.success(), "{}: {}", args[0], String::from_utf8_lossy(&output.stderr));
    }
}
